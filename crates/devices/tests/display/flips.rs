//! Flips and their events.

use super::*;

#[test]
fn a_flip_that_the_compositor_never_shows_still_gets_its_one_event() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let [unshown, shown] = [(); 2].map(|()| framebuffer(&mut display));
    display.flip(0, &unshown).unwrap();
    let late = host.screen().flip.clone().unwrap();
    display.start_flip(0, &shown).unwrap();
    host.screen().connector.complete_flip(late.number + 1);
    assert_eq!(display.finish_flip(0).unwrap(), shown.cookie);
}

#[test]
fn each_flip_gets_one_event_in_order_even_with_the_connector_off() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let [a, b] = [(); 2].map(|()| framebuffer(&mut display));
    display.start_flip(0, &a).unwrap();
    display.enable(0, &a, (0, 0)).unwrap();
    display.start_flip(0, &b).unwrap();
    display.start_flip(0, &a).unwrap();
    display.disable(0).unwrap();
    assert_eq!(display.connectors[0].link.try_event().unwrap(), None);

    let screen = host.screen();
    screen.connector.complete_flip(screen.flip.as_ref().unwrap().number);
    assert_eq!([(); 3].map(|()| display.finish_flip(0).unwrap()), [a.cookie, b.cookie, a.cookie]);
    display.disable(0).unwrap();
    assert_eq!(display.connectors[0].link.try_event().unwrap(), None);
}

#[test]
fn a_guest_that_never_reads_events_is_counted_and_not_waited_for() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let shown = framebuffer(&mut display);
    for _ in 0..100 {
        display.start_flip(0, &shown).unwrap();
        let screen = host.screen();
        screen.connector.complete_flip(screen.flip.as_ref().unwrap().number);
    }
    host.wait_until(|host| host.guest().overwritten_events == 100 - 63);
}

#[test]
fn a_flood_of_flips_waits_for_the_vblank_and_none_is_refused() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let shown = framebuffer(&mut display);
    (0..32).for_each(|_| display.start_flip(0, &shown).unwrap());
    let link = &mut display.connectors[0].link;
    link.send(&Request::PgFlip(shown.cookie).encode()).unwrap();
    assert_eq!(host.screen().flip.as_ref().unwrap().number, 32);
    host.screen().connector.complete_flip(32);
    assert_eq!(link.response().unwrap().status, 0);
    assert_eq!(host.screen().flip.as_ref().unwrap().number, 33);
}

#[test]
fn drawing_without_a_flip_is_noticed() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let shown = framebuffer(&mut display);
    display.enable(0, &shown, (0, 0)).unwrap();
    host.screen().connector.set_visible(true);
    host.screens.clear();
    host.wait_until(|host| !host.screens.is_empty());
    shown.write(20 * layout().stride, &[1]);
    let band = Rect { x: 0, y: 18, width: SIZE.0, height: 18 };
    host.wait_until(|host| host.screens.values().any(|screen| screen.damage.rects() == [band]));
    host.screens.clear();
}

#[test]
fn a_hung_guest_that_is_shown_again_has_no_new_frame() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let shown = framebuffer(&mut display);
    display.enable(0, &shown, (0, 0)).unwrap();
    let connector = host.screen().connector.clone();
    // The first poll reports the whole picture, and comes while the connector is still hidden.
    host.screens.clear();
    host.wait_until(|host| !host.screens.is_empty());

    host.screens.clear();
    shown.write(20 * layout().stride, &[1]);
    connector.watch(true);
    connector.set_visible(true);
    host.wait_until(|host| !host.screens.is_empty());
    assert_eq!(host.screen().damage.rects(), [Rect { x: 0, y: 18, width: SIZE.0, height: 18 }]);
    host.screens.clear();
}
