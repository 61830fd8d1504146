//! The commands `copy` and `paste`, which are the only way for text to cross between domains.

use std::io::{self, PipeReader, Read};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use dormer_base::poll_until;
use dormer_config::Command;
use rustix::event::{PollFd, PollFlags};
use smithay::reexports::calloop::RegistrationToken;
use smithay::reexports::calloop::channel::{self, Event};

use crate::chrome::{Notice, keys_for};
use crate::state::Dormer;
use crate::wayland::{Text, domain_of};

const TEXT_MAX: usize = 1 << 20;
/// How long a program gets to hand over its clipboard.
const READ_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Transfer {
    /// The text that waits for `paste`, after the name of the domain that it came from.
    held: Option<(String, String)>,
    /// The source that brings the result of the newest `copy`.
    reading: Option<RegistrationToken>,
}

impl Dormer {
    pub(super) fn copy_from_domain(&mut self) {
        // After a copy that fails, `paste` must not hand over an older text.
        self.transfer.held = None;
        if let Some(older) = self.transfer.reading.take() {
            self.event_loop.remove(older);
        }
        if let Err(error) = self.start_copy() {
            self.finish_copy(Err(error));
        }
    }

    /// The text is handed over once, so that it does not wait for a slip of the hand.
    pub(super) fn paste_into_domain(&mut self) {
        let mut paste = || -> Result<_> {
            let domain = self.focused_domain()?;
            let keys = self.keys_for(&Command::Copy);
            let (from, text) = (self.transfer.held.take())
                .with_context(|| format!("Press {keys} first, in the domain that has the text."))?;
            let heading =
                format!("{} from {from} went to {}", size_of_text(&text), name_of(&domain));
            self.set_clipboard(domain, Text::new(text));
            Ok(Notice::reply(heading, "The text is on its clipboard. Paste it as usual."))
        };
        let notice = paste()
            .unwrap_or_else(|it| Notice::reply("Nothing was pasted".into(), &it.to_string()));
        self.show_notice(Some(notice));
    }

    fn start_copy(&mut self) -> Result<()> {
        let domain = self.focused_domain()?;
        let (name, (reader, writer)) = (name_of(&domain).to_owned(), io::pipe()?);
        let has_text = self.read_clipboard(domain.as_deref(), writer.into());
        ensure!(has_text, "The clipboard of {name} has no text. Copy some there first.");

        let (sender, results) = channel::channel();
        let read = move || sender.send(read_text(reader).map(|text| (name, text)));
        thread::Builder::new().name("clipboard".into()).spawn(read)?;
        let reading = self.event_loop.insert_source(results, |event, (), state| {
            if let Event::Msg(result) = event {
                state.transfer.reading = None;
                state.finish_copy(result);
            }
        });
        self.transfer.reading = Some(reading.map_err(|error| error.error)?);
        Ok(())
    }

    fn finish_copy(&mut self, result: Result<(String, String)>) {
        let notice = match &result {
            Ok((from, text)) => Notice::reply(
                format!("Copied {} from {from}", size_of_text(text)),
                &format!(
                    "Press {} in the domain that is to get the text.",
                    self.keys_for(&Command::Paste)
                ),
            ),
            Err(error) => Notice::reply("Nothing was copied".into(), &error.to_string()),
        };
        self.transfer.held = result.ok();
        self.show_notice(Some(notice));
    }

    /// The domain of the window that has the keyboard. `None` is the host.
    fn focused_domain(&self) -> Result<Option<String>> {
        match (
            self.wayland.keyboard.current_focus(),
            self.keyboard.tile().and_then(|it| self.tiles.get(it)),
        ) {
            (Some(surface), _) => Ok(domain_of(&surface)),
            (None, Some(tile)) => {
                Err(anyhow!("{} is no window, so it has no clipboard.", tile.name))
            }
            (None, None) => Err(anyhow!("No tile has the keyboard. Pick one first.")),
        }
    }

    fn keys_for(&self, command: &Command) -> String {
        let name = if *command == Command::Copy { "copy" } else { "paste" };
        keys_for(&self.config.bindings, command).unwrap_or(format!("the keys for `{name}`"))
    }
}

fn name_of(domain: &Option<String>) -> &str {
    domain.as_deref().unwrap_or("the host")
}

fn size_of_text(text: &str) -> String {
    match text.chars().count() {
        1 => "1 character".into(),
        count => format!("{count} characters"),
    }
}

/// The program that writes may be hostile, so both the size and the time are bounded.
fn read_text(mut pipe: PipeReader) -> Result<String> {
    let (deadline, mut bytes, mut chunk) =
        (Instant::now() + READ_TIMEOUT, Vec::new(), [0; 1 << 14]);
    loop {
        let mut wait = [PollFd::new(&pipe, PollFlags::IN)];
        poll_until(&mut wait, Some(deadline))?;
        ensure!(Instant::now() < deadline, "The program that has the text does not answer.");
        if !wait[0].revents().is_empty() {
            match pipe.read(&mut chunk)? {
                0 => break,
                count => bytes.extend_from_slice(&chunk[..count]),
            }
            ensure!(bytes.len() <= TEXT_MAX, "The text is over the limit of 1 MiB. Copy less.");
        }
    }
    ensure!(!bytes.is_empty(), "The clipboard is empty. Copy some text first.");
    String::from_utf8(bytes)
        .map_err(|_| anyhow!("The clipboard holds something other than UTF-8 text."))
}
