//! What a console costs, beside a VNC viewer on Weston.

use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use dormer_console::rfb::encoding;
use dormer_console::sim::{Request, Server};
use dormer_pixels::Rect;

use super::cost::COST;
use crate::clock::{self, PATIENCE};
use crate::dormer::{self, Dormer, SOFTWARE};
use crate::peer;
use crate::process::{Home, Process};
use crate::report::Figure;
use crate::report::Target::AtMost;
use crate::turns::{Contender, TURN, Turn, compare};
use crate::workload::{FULL_HD, Screen, full_screen};
use crate::{usage, verify};

/// QEMU looks for changes at most this often.
const POLL_INTERVAL: Duration = Duration::from_millis(30);
/// For the last frame to be drawn.
const SETTLING: Duration = Duration::from_millis(500);
const WHOLE: Rect = Rect { x: 0, y: 0, width: FULL_HD.0, height: FULL_HD.1 };

pub fn cost(rounds: u32) -> Result<Vec<Figure>> {
    let screens = full_screen();
    let mut dormer = Dormer::start(&dormer::config_for(&screens), SOFTWARE, &[])?;
    let socket = listen(&dormer.home.path("consoles/guest0.sock"))?;
    let mut ours = Viewing::start(accept(&socket)?, vec![dormer.id()], &screens[0])?;
    let home = Home::new()?;
    let socket = listen(&home.path("vnc"))?;
    let programs = start_viewer(&home)?;
    let processes = programs.iter().map(Process::id).collect();
    let mut theirs = Viewing::start(accept(&socket)?, processes, &screens[0])?;

    let [our_cost, their_cost] = compare(rounds, [&mut ours, &mut theirs])?;
    clock::sleep(SETTLING)?;
    let shown = dormer.control.total(|tile| tile.frames)?;
    ensure!(shown * 100 >= ours.sent * 95, "Dormer has shown {shown} of {} frames", ours.sent);

    let (before, start) = ([ours.cpu_time()?, theirs.cpu_time()?], clock::now());
    clock::sleep(TURN * 2 * rounds)?;
    let load = |viewing: &Viewing, before| -> Result<f64> {
        Ok(100.0 * (viewing.cpu_time()? - before).div_duration_f64(clock::now() - start))
    };
    let (our_load, their_load) = (load(&ours, before[0])?, load(&theirs, before[1])?);

    verify::screens(&dormer.control.screenshot()?, &screens, ours.frame())?;
    let screenshot = peer::Compositor::Weston.screenshot(&home)?;
    verify::anywhere(&screenshot, &screens[0], theirs.frame())?;
    Ok(vec![
        Figure::new("Dormer", our_cost.cpu, COST),
        Figure::new("gvncviewer + Weston", their_cost.cpu, COST),
        Figure::new("Dormer / viewer", our_cost.cpu / their_cost.cpu, "x").target(AtMost(0.5)),
        Figure::new("Dormer at rest", our_load, "% of a core"),
        Figure::new("gvncviewer + Weston at rest", their_load, "% of a core"),
    ])
}

pub fn listen(path: &Path) -> Result<UnixListener> {
    let socket = UnixListener::bind(path)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

pub fn accept(socket: &UnixListener) -> Result<UnixStream> {
    let (client, _) = clock::wait_for("the viewer to connect", || Ok(socket.accept().ok()))?;
    client.set_read_timeout(Some(PATIENCE))?;
    Ok(client)
}

fn start_viewer(home: &Home) -> Result<[Process; 2]> {
    // No other shell shows an xdg-shell window without a seat. The window needs room for its frame.
    let mut weston =
        peer::weston(home, "pixman", "desktop-shell.so", (FULL_HD.0 + 200, FULL_HD.1 + 240));
    let mut weston = home.spawn("Weston", &mut weston)?;
    weston.wait_for_start(|| UnixStream::connect(home.path(peer::SOCKET)).ok())?;
    let mut viewer = home.command("gvncviewer");
    viewer.arg(home.path("vnc")).envs([("WAYLAND_DISPLAY", peer::SOCKET), ("NO_AT_BRIDGE", "1")]);
    Ok([home.spawn("gvncviewer", &mut viewer)?, weston])
}

/// A server, with the processes that show its screen.
struct Viewing<'a> {
    server: Server,
    processes: Vec<u32>,
    screen: &'a Screen,
    sent: u64,
}

impl<'a> Viewing<'a> {
    fn start(client: UnixStream, processes: Vec<u32>, screen: &'a Screen) -> Result<Self> {
        let mut viewing =
            Self { server: Server::greet(client, FULL_HD)?, processes, screen, sent: 0 };
        viewing.await_request()?;
        Ok(viewing)
    }

    /// The last that was sent.
    fn frame(&self) -> usize {
        self.sent as usize % 2
    }

    fn await_request(&mut self) -> Result<()> {
        while !matches!(self.server.receive()?, Request::Update { .. }) {}
        Ok(())
    }

    fn cpu_time(&self) -> Result<Duration> {
        self.processes.iter().map(|&process| usage::cpu_time(process)).sum()
    }
}

impl Contender for Viewing<'_> {
    fn take_turn(&mut self, length: Duration) -> Result<Turn> {
        let (cpu, sent, end) = (self.cpu_time()?, self.sent, clock::now() + length);
        while clock::now() < end {
            let next = clock::now() + POLL_INTERVAL;
            self.sent += 1;
            self.server.send(WHOLE, encoding::RAW, &self.screen.frames.pixels[self.frame()])?;
            self.await_request()?;
            clock::sleep_until(next)?;
        }
        Ok(Turn { cpu: self.cpu_time()? - cpu, part: Duration::ZERO, frames: self.sent - sent })
    }
}
