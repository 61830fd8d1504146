//! Takes GL's context away from a running compositor.

use std::time::Duration;

use clap::Parser;
use dormer_guest::display::{Display, Geometry};
use dormer_guest::test_card;
use dormer_pixels::{Format, Layout};
use dormer_sim::{DisplayConfig, Machine};
use smithay::backend::egl::ffi::egl::DestroyContext;

use super::Renderer;
use crate::cli::Command;
use crate::settings::{Origin, Settings};
use crate::state::Compositor;

#[test]
fn a_guest_flips_on_through_a_lost_context_and_is_then_drawn_in_software() {
    let line = "dormer run --backend headless --renderer gl --size 64x64";
    let Command::Run(options) = Command::parse_from(line.split(' ')) else { unreachable!() };
    let config = dormer_config::Config::parse(b"mode = 'kiosk'", "".as_ref(), None).unwrap();
    let settings = Settings { origin: Origin::default(), config, holding_picture: None };
    let (machine, mut compositor) =
        (Machine::start().unwrap(), Compositor::new(settings, &options).unwrap());
    compositor.state.serve_guests(machine.domain(0).unwrap()).unwrap();
    let mut toolstack = machine.toolstack().unwrap();
    let domain = toolstack.create_domain("guest").unwrap();
    let connectors = vec![("main".to_owned(), (64, 64))];
    toolstack.attach_display(domain, &DisplayConfig { connectors, ..Default::default() }).unwrap();
    let mut display = Display::connect(machine.domain(domain).unwrap(), 0, None).unwrap();
    let layout = Layout::packed(Format::Xrgb8888, 64, 64);
    let framebuffer = display.create_framebuffer(layout, Geometry::Stated).unwrap();
    display.enable(0, &framebuffer, (0, 0)).unwrap();

    let mut show = |compositor: &mut Compositor, colour, flips| {
        test_card::fill(&framebuffer, 0..64, |_| colour);
        std::thread::scope(|scope| {
            let guest = scope.spawn(|| (0..flips).try_for_each(|_| display.flip(0, &framebuffer)));
            while !guest.is_finished() {
                compositor.run_until(Some(Duration::from_millis(10)), |_| false).unwrap();
            }
            guest.join().unwrap().unwrap();
        });
        let screen = compositor.state.capture_output(None).unwrap();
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
