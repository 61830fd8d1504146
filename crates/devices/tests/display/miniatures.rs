//! Pictures that the guest's thread shrinks for the compositor.

use dormer_devices::Reduction;

use super::*;

const REDUCTION: Reduction =
    Reduction { source: Rect { x: 32, y: 0, width: 32, height: 48 }, size: (4, 6) };

/// A guest with two buffers, the first on show, and a miniature of it.
fn shrunk(host: &mut Host) -> (Display, [Framebuffer; 2]) {
    let (mut display, _) = host.display();
    let buffers = [(); 2].map(|()| framebuffer(&mut display));
    display.enable(0, &buffers[0], (0, 0)).unwrap();
    host.screen().connector.set_reduction(Some(REDUCTION));
    host.wait_until(|host| host.screens.values().all(|screen| screen.miniature.is_some()));
    (display, buffers)
}

fn wait_for_flip(host: &mut Host, flip: u64) {
    host.wait_until(|host| host.screens.values().all(|screen| screen.flip == Some(flip)));
}

#[test]
fn a_flip_comes_with_its_miniature_and_leaves_the_one_on_show_alone() {
    let mut host = Host::new();
    let (mut display, [_first, second]) = shrunk(&mut host);
    let digest =
        |view: dormer_pixels::View| dormer_pixels::fingerprint(&view, view.layout().area());
    let on_show = host.screen().miniature.clone().unwrap();
    let black = digest(on_show.view());

    dormer_guest::test_card::fill(&second, 0..SIZE.1, |x| [u8::from(x >= 32) * 200; 3]);
    display.start_flip(0, &second).unwrap();
    wait_for_flip(&mut host, 1);
    let mut grey = [200, 200, 200, 0].repeat(4 * 6);
    let grey = dormer_pixels::View::new(grey.as_mut_slice().into(), on_show.view().layout());
    assert_eq!(digest(host.screen().miniature.as_ref().unwrap().view()), digest(grey.unwrap()));
    assert_eq!(digest(on_show.view()), black);
}

#[test]
fn a_guest_past_its_share_of_pixels_is_slowed_and_loses_no_flip() {
    let mut host = Host::new();
    host.backend.set_policy(Policy { megapixels_per_second: 1, ..LIMITS });
    let (mut display, buffers) = shrunk(&mut host);
    let start = Instant::now();
    for flip in 1..=200 {
        display.start_flip(0, &buffers[flip as usize % 2]).unwrap();
        wait_for_flip(&mut host, flip);
        host.screen().connector.complete_flip(flip);
        assert_eq!(display.finish_flip(0).unwrap(), buffers[flip as usize % 2].cookie);
    }
    // 200 times 1536 pixels, less a burst.
    assert!(start.elapsed() > Duration::from_millis(280));
}

#[test]
fn a_picture_that_is_no_longer_shrunk_loses_its_miniature_and_keeps_its_flip() {
    let mut host = Host::new();
    let (mut display, [_first, second]) = shrunk(&mut host);
    let connector = host.screen().connector.clone();
    display.start_flip(0, &second).unwrap();
    connector.set_reduction(None);
    wait_for_flip(&mut host, 1);
    host.wait_until(|host| host.screens.values().all(|screen| screen.miniature.is_none()));
}
