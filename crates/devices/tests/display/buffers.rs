//! Mapping, be-alloc and budgets.

use super::*;

#[test]
fn the_buffer_on_show_is_unmapped_before_its_destruction_is_answered() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let shown = framebuffer(&mut display);
    display.enable(0, &shown, (0, 0)).unwrap();
    let held = host.screen().picture.clone().unwrap();
    thread::scope(|scope| {
        let destroying = scope.spawn(|| display.destroy_framebuffer(shown).unwrap());
        host.wait_until(|host| host.screens.values().all(|screen| screen.picture.is_none()));
        assert!(held.framebuffer.is_retired());
        drop(held);
        destroying.join().unwrap();
    });
    assert_eq!(host.machine.usage(1).revoked_while_mapped, 0);
    assert_eq!(host.guest().buffers, 0);
}

#[test]
fn be_alloc_grants_zeroed_pages_that_both_sides_see() {
    let mut host = Host::new();
    let (guest, _) = host.add_guest(1, true);
    let mut display = host.connect(guest, None).unwrap();
    let big = Layout::packed(Format::Xrgb8888, 1366, 768);
    let shown = display.create_framebuffer(big, Geometry::Stated).unwrap();
    assert_eq!(host.machine.usage(0).granted_pages, 1025);
    display.enable(0, &shown, (0, 0)).unwrap();
    let picture = host.screen().picture.clone().unwrap();
    let digest = || dormer_pixels::fingerprint(&picture.framebuffer.view(), big.area());
    let blank = digest();
    assert_eq!(shown.buffer.bytes().read_obj::<u64>(1024 * 4096).unwrap(), 0);
    shown.write(1024 * 4096, &[1]);
    assert_ne!(digest(), blank);
    drop(picture);
    host.screens.clear();
    display.destroy_framebuffer(shown).unwrap();
    assert_eq!(
        (host.machine.usage(0).granted_pages, host.machine.usage(0).revoked_while_mapped),
        (0, 0)
    );
}

#[test]
fn a_budget_binds_one_guest_and_comes_back() {
    let mut host = Host::new();
    let (mut greedy, _) = host.display();
    let huge = Layout::packed(Format::Xrgb8888, 2048, 1025);
    assert_refused(greedy.create_framebuffer(huge, Geometry::Stated), Errno::NoMemory);
    assert!(host.last_error().ends_with("raise guests.max-memory-mib"));
    let mut held: Vec<_> = (0..LIMITS.buffers).map(|_| framebuffer(&mut greedy)).collect();
    assert_refused(greedy.create_framebuffer(layout(), Geometry::Stated), Errno::NoMemory);
    assert!(host.last_error().ends_with("raise guests.max-buffers"));

    let (mut modest, _) = host.display();
    framebuffer(&mut modest);
    greedy.destroy_framebuffer(held.pop().unwrap()).unwrap();
    framebuffer(&mut greedy);
}

#[test]
fn framebuffers_and_connectors_have_a_budget_too() {
    let mut host = Host::new();
    let (guest, _) = host.add_guest(LIMITS.connectors + 1, false);
    assert!(matches!(host.connect(guest, None), Err(Error::Closed)));
    assert!(host.last_error().ends_with("raise guests.max-connectors"));

    let (mut display, _) = host.display();
    let dbuf_cookie = framebuffer(&mut display).cookie;
    let pixel_format = Format::Rgb565.fourcc();
    let attach = |fb_cookie| FbAttach { dbuf_cookie, fb_cookie, width: 1, height: 1, pixel_format };
    let refused = (2..100)
        .map(|cookie| display.request(0, Request::FbAttach(attach(cookie))))
        .find(Result::is_err);
    assert_refused(refused.unwrap(), Errno::NoMemory);
}
