//! How long an input event takes to reach a guest while the compositor is busy drawing.
//!
//! A virtual pointer sends the events, as it needs no seat. It enters the same loop as libinput's.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::thread;

use anyhow::{Result, ensure};
use dormer_base::scheduling::prefer_latency;
use dormer_guest::input::Input;
use dormer_protocol::kbdif::Event;
use wayland_client::globals::{GlobalListContents, registry_queue_init};
use wayland_client::protocol::wl_registry::{self, WlRegistry};
use wayland_client::{Connection, Dispatch, QueueHandle, delegate_noop};
use wayland_protocols_wlr::virtual_pointer::v1::client::zwlr_virtual_pointer_manager_v1::ZwlrVirtualPointerManagerV1;
use wayland_protocols_wlr::virtual_pointer::v1::client::zwlr_virtual_pointer_v1::ZwlrVirtualPointerV1;

use super::pacing::eight_screens;
use super::ultra_hd;
use crate::clock::{self, PERIOD, milliseconds};
use crate::dormer::{self, Dormer, SOFTWARE};
use crate::guest;
use crate::report::Figure;
use crate::report::Target::Under;
use crate::stats::{largest, median, percentile, phases};
use crate::turns::WARM_UP;

const EVENTS_A_ROUND: usize = 200;
const ALLOW_VIRTUAL_INPUT: &str = "[wayland]\nvirtual-input = true\n";
/// The pointer goes back and forth between two places in the first guest's slot, in hundredths of
/// all outputs together.
const PLACES: [u32; 2] = [10, 20];

pub fn latency(rounds: u32) -> Result<Vec<Figure>> {
    let screens = eight_screens();
    let config = dormer::config_for(&screens) + ALLOW_VIRTUAL_INPUT;
    let [eight, echo] =
        measure("eight guests", Dormer::start(&config, SOFTWARE, &screens)?, rounds)?;
    let [large, _] = measure("4K and a camera", ultra_hd::start(ALLOW_VIRTUAL_INPUT)?, rounds)?;
    Ok(vec![eight.target(Under(1.0)), echo, large])
}

/// Times events at moments all over a frame. A time ends when the guest has read the ring, so it
/// includes the guest's own wake-up. The second figure is the floor that the machine sets: the time
/// that an otherwise idle thread takes to echo a byte, under the same load.
fn measure(load: &str, mut dormer: Dormer, rounds: u32) -> Result<[Figure; 2]> {
    let domain = dormer.guests[0].domain;
    dormer
        .machine
        .toolstack()?
        .attach_input(domain, "feature-abs-pointer=1,width=1920,height=1080")?;
    let mut input = Input::connect(dormer.machine.domain(domain)?, 0)?;

    let connection = Connection::from_socket(UnixStream::connect(dormer.home.path("wayland-1"))?)?;
    let (globals, queue) = registry_queue_init::<Client>(&connection)?;
    let manager: ZwlrVirtualPointerManagerV1 = globals.bind(&queue.handle(), 1..=1, ())?;
    let pointer = manager.create_virtual_pointer(None, &queue.handle(), ());

    let (mut echo, mut far_end) = UnixStream::pair()?;
    thread::spawn(move || {
        prefer_latency();
        let mut byte = [0];
        while far_end.read_exact(&mut byte).and_then(|()| far_end.write_all(&byte)).is_ok() {}
    });

    let vblanks = dormer.vblanks()?;
    let ((deliveries, echoes), _) = guest::flip_during(&mut dormer.guests, || {
        // A real guest wakes on a processor of its own, and not behind the other guests.
        prefer_latency();
        clock::sleep(WARM_UP)?;
        let moments = phases().take(EVENTS_A_ROUND * rounds as usize).map(|it| PERIOD.mul_f64(it));
        let time = |(offset, place)| {
            let wait = || clock::sleep_until(vblanks.after(clock::now() - offset) + offset);
            wait()?;
            pointer.motion_absolute(0, place, place, 100, 100);
            let sent = clock::now();
            connection.flush()?;
            let event = input.event()?;
            ensure!(matches!(event, Event::Position { .. }), "the guest got {event:?}");
            let delivery = milliseconds(clock::now() - sent);

            wait()?;
            let sent = clock::now();
            echo.write_all(&[0])?;
            echo.read_exact(&mut [0])?;
            Ok((delivery, milliseconds(clock::now() - sent)))
        };
        moments.zip(PLACES.into_iter().cycle()).map(time).collect::<Result<(Vec<_>, Vec<_>)>>()
    })?;

    Ok([summarise(load, deliveries), summarise("a bare echo", echoes)])
}

fn summarise(what: &str, times: Vec<f64>) -> Figure {
    let (middle, worst) = (median(times.clone()), largest(times.clone()));
    let note = format!("the median of {} is {middle:.3}, and the worst {worst:.3}", times.len());
    Figure::new(format!("99 in 100, {what}"), percentile(times, 99), "ms").note(note)
}

struct Client;

impl Dispatch<WlRegistry, GlobalListContents> for Client {
    fn event(
        _: &mut Self,
        _: &WlRegistry,
        _: wl_registry::Event,
        _: &GlobalListContents,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
    }
}

delegate_noop!(Client: ZwlrVirtualPointerManagerV1);
delegate_noop!(Client: ZwlrVirtualPointerV1);
