//! One socket's thread. It connects, and connects again, for as long as the socket is there.

use std::convert::Infallible;
use std::io::BufReader;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use dormer_base::TokenBucket;
use dormer_base::log::LimitedLog;

use crate::link::Link;
use crate::{Decoder, Error, Shared, Signal, State};

/// The pause between tries starts short, as a server listens only after it has made its socket.
const RETRY_MIN: Duration = Duration::from_millis(20);
const RETRY_MAX: Duration = Duration::from_secs(2);
/// The pause after a connection has ended.
const RECONNECT: Duration = Duration::from_secs(1);
/// The thread waits at least this long, so that a flood is read in batches.
const PAUSE_MIN: Duration = Duration::from_millis(4);

/// A token is a microsecond of the guest's share.
const TOKENS_PER_SECOND: u32 = 1_000_000;
const TOKEN_BURST: u32 = 50_000;
const STEP_TOKENS: u64 = 20;
/// Each update wakes the compositor, so there are at most 125 a second.
const UPDATE_TOKENS: u64 = 8_000;

pub fn run(name: &str, path: &Path, shared: &Shared, signal: &Arc<Signal>) {
    let share = TokenBucket::per_second(TOKENS_PER_SECOND, TOKEN_BURST, Instant::now());
    let log = LimitedLog::new(&format!("{name}/console"));
    let mut worker = Worker { name, shared, share, log, reason: None, pause: RETRY_MIN };
    while !signal.is_stopped() {
        let link = Link::connect(name, path, shared, signal).map_err(Error::from);
        let Err(error) = link.and_then(|link| worker.serve(link));
        if matches!(error, Error::Forbidden) {
            ask_for_access(path);
        }
        worker.report(&error);
        let retry = Instant::now() + worker.pause;
        while !signal.is_stopped() && Instant::now() < retry {
            signal.eventfd.wait(Some(retry));
        }
        worker.pause = (2 * worker.pause).min(RETRY_MAX);
    }
}

/// Touches the socket's folder. That starts `dormer-consoles.service` if it has missed the socket.
fn ask_for_access(path: &Path) {
    if let Some(Ok(folder)) = path.parent().map(std::fs::File::open) {
        let _ = folder.set_modified(SystemTime::now());
    }
}

struct Worker<'a> {
    name: &'a str,
    shared: &'a Shared,
    share: TokenBucket,
    log: LimitedLog,
    /// The last failure that was logged.
    reason: Option<String>,
    pause: Duration,
}

impl Worker<'_> {
    fn serve(&mut self, link: Link) -> Result<Infallible, Error> {
        self.pause = self.pause.max(RECONNECT);
        let (console, mut reader) = (link.console.clone(), BufReader::new(link));
        let send = |reader: &mut BufReader<Link>, message: &[u8]| reader.get_mut().send(message);
        let mut decoder = Decoder::connect(&mut reader, send, self.shared.settings().max_bytes)?;
        self.log.info("connected");
        let mut update = Some(decoder.state().clone());
        let (mut tokens, mut refresh) = (0, 0);
        loop {
            let link = reader.get_mut();
            if let Some(update) = update {
                link.follow(&update);
                if decoder.has_read_all() {
                    refresh = link.requested_refresh;
                }
                self.shared.post(self.name, State::Connected(console.clone(), update, refresh));
                tokens = tokens.max(UPDATE_TOKENS);
            }
            self.spend(tokens, link)?;
            while !decoder.has_room() {
                link.pause(Instant::now() + PAUSE_MIN)?;
            }
            let settings = self.shared.settings();
            let step = decoder.step(&mut reader, settings.max_bytes)?;
            tokens = STEP_TOKENS + step.pixels / u64::from(settings.megapixels_per_second);
            update = step.update;
        }
    }

    /// Charges the guest's share, and waits until it is out of debt.
    fn spend(&mut self, tokens: u64, link: &mut Link) -> Result<(), Error> {
        let now = Instant::now();
        let ready = self.share.spend(tokens, now);
        if ready > now {
            link.pause(ready.max(now + PAUSE_MIN))?;
        }
        Ok(())
    }

    fn report(&mut self, error: &Error) {
        let reason = error.to_string();
        // A guest that stops is no fault, and the service takes a moment to open a new socket.
        let is_expected = match error {
            Error::NoServer => true,
            Error::Forbidden => self.pause < RETRY_MAX,
            _ => false,
        };
        if !is_expected && self.reason.replace(reason.clone()).as_ref() != Some(&reason) {
            self.log.warn(format_args!("not shown: {reason}"));
        }
        self.shared.post(self.name, State::Disconnected(reason));
    }
}
