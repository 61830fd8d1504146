//! What a misbehaving guest costs a well-behaved one, and what a Wayland client costs a camera.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::{Context, Result};
use dormer_guest::mischief::Mischief;
use dormer_ipc::Rect;

use super::pacing::Tally;
use crate::dormer::{self, Dormer, SOFTWARE};
use crate::report::Figure;
use crate::report::Target::Under;
use crate::rogue_clients::{self, APP_ID, ROGUE_CLIENTS};
use crate::rogues::{ROGUES, Round, Start};
use crate::turns::{TURN, WARM_UP};
use crate::workload::{FULL_HD, changing, grid};
use crate::{clock, guest, verify};

const CAMERA_SLOT: Rect = Rect { x: 1600, y: 0, width: 320, height: 240 };

pub fn beside(rounds: u32) -> Result<Vec<Figure>> {
    let slots = grid(2, 2, (960, 540));
    let screens = changing(FULL_HD, &slots[..1]);
    let config = dormer::config_for(&screens) + &dormer::slot("domain = 'rogue'", slots[1]);
    let mut dormer = Dormer::start(&config, SOFTWARE, &screens)?;
    guest::flip_for(&mut dormer.guests, WARM_UP)?;
    let mut figures = Vec::new();
    for mischief in Mischief::all() {
        let endure = |dormer: &mut _, seed, tally: &mut _| endure(dormer, mischief, seed, tally);
        figures.push(compare(&mut dormer, &mischief.name(), rounds, endure)?);
    }
    for (name, tile, start) in ROGUES {
        let endure = |dormer: &mut _, _, tally: &mut _| endure_rogue(dormer, tile, start, tally);
        figures.push(compare(&mut dormer, name, rounds, endure)?);
    }
    dormer.verify()?;
    drop(dormer);
    figures.extend(beside_camera(rounds)?);
    Ok(figures)
}

fn beside_camera(rounds: u32) -> Result<Vec<Figure>> {
    let (width, height) = rogue_clients::SIZE;
    let place = Rect { x: 0, y: 0, width: width.cast_signed(), height: height.cast_signed() };
    let config = dormer::config_for(&[])
        + &dormer::slot("domain = 'rogue'", place)
        + &dormer::slot(&format!("app-id = '{APP_ID}'"), place)
        + &dormer::slot("camera = 'test'", CAMERA_SLOT)
        + "safety-critical = true\n[[camera]]\ndevice = 'test'\nmode = '640x480@30'\n\
           [wayland]\ndomain-sockets = ['rogue']\n";
    let mut dormer = Dormer::start(&config, SOFTWARE, &[])?;
    dormer.control.shown_since("test")?;
    let length = TURN * 2 * rounds;
    let (alone, mut figures) = (camera_rate(&mut dormer, length)?, Vec::new());
    for (kind, socket) in [("local", "wayland-1"), ("confined", "windows/rogue.sock")] {
        for (name, _, start) in ROGUE_CLIENTS.into_iter().filter(|it| it.1 || kind == "local") {
            let round = start(&dormer.home.path(socket))?;
            let (rate, its_rounds) = while_running(round, || camera_rate(&mut dormer, length))?;
            let has_gone = || Ok((dormer.control.status()?.tiles.len() == 1).then_some(()));
            clock::wait_for("the rogue to go", has_gone)?;
            let note = format!(
                "{rate:.1} Hz against {alone:.1} Hz alone, over {its_rounds} of its rounds"
            );
            let name = format!("camera frames lost, a {kind} client that {name}");
            let lost = 100.0 * (1.0 - rate / alone);
            figures.push(Figure::new(name, lost, "%").target(Under(1.0)).note(note));
        }
    }
    verify::camera(&dormer.control.screenshot()?, CAMERA_SLOT)?;
    Ok(figures)
}

/// How many of the camera's frames reach the screen in a second.
fn camera_rate(dormer: &mut Dormer, length: Duration) -> Result<f64> {
    let mut count = || -> Result<_> {
        Ok((
            dormer.control.status()?.tile("test").context("the camera has gone")?.frames,
            clock::now(),
        ))
    };
    let before = count()?;
    clock::sleep(length)?;
    let after = count()?;
    Ok((after.0 - before.0) as f64 / (after.1 - before.1).as_secs_f64())
}

/// Repeats a rogue's round until `measure` returns, and also returns how many rounds that made.
fn while_running<T>(mut round: Round, measure: impl FnOnce() -> Result<T>) -> Result<(T, u64)> {
    let (goes_on, stop) = mpsc::channel::<()>();
    let rogue = std::thread::spawn(move || {
        let mut rounds = 0;
        while stop.try_recv() == Err(mpsc::TryRecvError::Empty) {
            round()?;
            rounds += 1;
        }
        anyhow::Ok(rounds)
    });
    let measured = measure()?;
    drop(goes_on);
    Ok((measured, rogue.join().expect("the rogue panicked").context("the rogue failed")?))
}

fn compare(
    dormer: &mut Dormer,
    name: &str,
    rounds: u32,
    endure: impl Fn(&mut Dormer, u64, &mut Tally) -> Result<u64>,
) -> Result<Figure> {
    let (mut alone, mut beside, mut its_rounds) = (Tally::default(), Tally::default(), 0);
    for seed in 0..rounds {
        alone.count(dormer.vblanks()?, &guest::flip_for(&mut dormer.guests, TURN * 2)?);
        its_rounds += endure(dormer, seed.into(), &mut beside)?;
    }
    let (alone, beside) = (alone.missed(), beside.missed());
    let note = format!("{beside:.2}% against {alone:.2}% alone, over {its_rounds} of its rounds");
    let name = format!("more vblanks missed, {name}");
    Ok(Figure::new(name, beside - alone, "%").target(Under(1.0)).note(note))
}

/// Counts the good guest's flips from the rogue's first round on, and returns how many it made.
fn endure(dormer: &mut Dormer, mischief: Mischief, seed: u64, tally: &mut Tally) -> Result<u64> {
    let (domain, device) = guest::add_display(&dormer.machine, "rogue", FULL_HD)?;
    let (xen, done) = (dormer.machine.domain(domain)?, Arc::new(AtomicU64::new(0)));
    // Unlike a flag, this also stops the rogue if the measuring fails.
    let watch = Arc::downgrade(&done);
    let goes_on =
        move |rounds| watch.upgrade().map(|it| it.store(rounds, Ordering::Relaxed)).is_some();
    let rogue = std::thread::spawn(move || mischief.run(xen, 0, seed, goes_on));
    let has_begun = || done.load(Ordering::Relaxed) > 0 || rogue.is_finished();
    clock::wait_for("the rogue to begin", || Ok(has_begun().then_some(())))?;
    tally.count(dormer.vblanks()?, &guest::flip_for(&mut dormer.guests, TURN * 2)?);
    drop(done);
    let rounds = rogue.join().expect("the rogue panicked").context("the rogue failed")?;
    dormer.machine.toolstack()?.destroy(&device)?;
    Ok(rounds)
}

/// The same beside a server. It returns how many frames of the rogue's were shown.
fn endure_rogue(dormer: &mut Dormer, tile: &str, start: Start, tally: &mut Tally) -> Result<u64> {
    let (frames, _) = while_running(start(&dormer.home)?, || {
        dormer.control.shown_since(tile)?;
        tally.count(dormer.vblanks()?, &guest::flip_for(&mut dormer.guests, TURN * 2)?);
        Ok(dormer.control.status()?.tile(tile).context("its tile has gone")?.frames)
    })?;
    let has_gone = || Ok(dormer.control.status()?.tile(tile).is_none().then_some(()));
    clock::wait_for("the rogue to go", has_gone)?;
    Ok(frames)
}
