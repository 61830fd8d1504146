//! Takes GL's context away from a running compositor.

use std::time::Duration;

use dormer_guest::test_card;
use smithay::backend::egl::ffi::egl::DestroyContext;

use super::Renderer;
use crate::state::{Compositor, fixture};

#[test]
fn a_guest_flips_on_through_a_lost_context_and_is_then_drawn_in_software() {
    let (machine, mut compositor) = fixture::start("mode = 'kiosk'", "--renderer gl --size 64x64");
    let (_, mut display, framebuffer) = fixture::guest(&machine, "guest", &["main"], (64, 64));
    let mut show = |compositor: &mut Compositor, colour, flips| {
        test_card::fill(&framebuffer, 0..64, |_| colour);
        std::thread::scope(|scope| {
            let guest = scope.spawn(|| (0..flips).try_for_each(|_| display.flip(0, &framebuffer)));
            while !guest.is_finished() {
                compositor.run_until(Some(Duration::from_millis(10)), |_| false).unwrap();
            }
            guest.join().unwrap().unwrap();
        });
        let screen = compositor.state.screenshot().unwrap();
        (compositor.state.renderer.name(), screen[(32, 32)].0)
    };
    assert_eq!(show(&mut compositor, [255, 0, 0], 1), ("gl", [255, 0, 0]));

    let Renderer::Gl(gl) = &compositor.state.renderer else { unreachable!() };
    let context = gl.renderer.egl_context();
    context.unbind().unwrap();
    let egl = context.display().get_display_handle();
    #[allow(unsafe_code)]
    // SAFETY: EGL checks each handle that it is given, so later calls with this one only fail.
    unsafe {
        DestroyContext(egl.handle, context.get_context_handle())
    };
    assert_eq!(show(&mut compositor, [0, 0, 255], 40), ("software", [0, 0, 255]));
}
