//! How a Wayland program's buffers are drawn: turned, cropped, in each format, and within a budget.

use std::io::Write;
use std::os::fd::AsFd;

use dormer_guest::test_card::Rgb;
use smithay::reexports::wayland_protocols::wp::viewporter::client::wp_viewport::WpViewport;
use smithay::reexports::wayland_protocols::wp::viewporter::client::wp_viewporter::WpViewporter;
use wayland_client::Proxy;
use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_client::protocol::wl_output::Transform;
use wayland_client::protocol::wl_shm::{Error, Format, WlShm};
use wayland_client::protocol::wl_subcompositor::WlSubcompositor;
use wayland_client::protocol::wl_surface::WlSurface;

use crate::fixture::{BLACK, BLUE, GREEN, RED, RENDERERS, Session, UPRIGHT, WHITE, quarters};
use crate::own_client::Program;
use crate::wait::eventually;

/// Of the square output.
const SIDE: i32 = 128;

/// A black window over the whole output, for subsurfaces to be drawn on.
struct Stage {
    program: Program,
    root: WlSurface,
    session: Session,
}

impl Stage {
    fn start(renderer: &str, rotation: u32) -> Self {
        let config =
            format!("mode = 'kiosk'\n[[output]]\nname = 'HEADLESS-1'\nrotation = {rotation}");
        let session =
            Session::start(&config, &format!("--renderer {renderer} --size {SIDE}x{SIDE}"));
        let mut program = Program::connect(&session);
        let (root, _) = program.show("stage", BLACK, (SIDE, SIDE));
        Self { program, root, session }
    }

    fn add_layer(&self) -> (WlSurface, WpViewport) {
        let (surface, handle) = (self.program.surface(), &self.program.handle);
        self.program.global::<WlSubcompositor>().get_subsurface(&surface, &self.root, handle, ());
        let viewport = self.program.global::<WpViewporter>().get_viewport(&surface, handle, ());
        (surface, viewport)
    }

    fn buffer(
        &self,
        bytes: &[u8],
        (width, height): (i32, i32),
        stride: i32,
        format: Format,
    ) -> WlBuffer {
        let pool = self.program.pool(bytes);
        pool.create_buffer(0, width, height, stride, format, &self.program.handle, ())
    }

    /// Attaches the buffer that a program with this transform and scale draws for a picture.
    fn attach(
        &self,
        surface: &WlSurface,
        (transform, scale): (Transform, i32),
        (width, height): (i32, i32),
        picture: impl Fn(i32, i32) -> Rgb,
    ) {
        let (width, height) = (width * scale, height * scale);
        let size = if u32::from(transform) % 2 == 1 { (height, width) } else { (width, height) };
        let mut pixels = vec![[0; 4]; (width * height) as usize];
        for (x, y) in (0..height).flat_map(|y| (0..width).map(move |x| (x, y))) {
            let (right, bottom) = (width - 1 - x, height - 1 - y);
            // From `wl_output.transform`: any mirroring, and then a turn against the clock.
            let turned = [
                (x, y),
                (y, right),
                (right, bottom),
                (bottom, x),
                (right, y),
                (y, x),
                (x, bottom),
                (bottom, right),
            ];
            let (column, row) = turned[u32::from(transform) as usize];
            let [red, green, blue] = picture(x / scale, y / scale);
            pixels[(row * size.0 + column) as usize] = [blue, green, red, 0];
        }
        let buffer = self.buffer(pixels.as_flattened(), size, 4 * size.0, Format::Xrgb8888);
        surface.attach(Some(&buffer), 0, 0);
        surface.set_buffer_transform(transform);
        surface.set_buffer_scale(scale);
    }

    /// Commits a layer, and waits for these pixels of the window.
    #[track_caller]
    fn expect(&mut self, surface: &WlSurface, pixels: &[((i32, i32), Rgb)]) {
        surface.commit();
        self.root.commit();
        self.program.events("");
        self.session.expect_pixels(pixels);
    }
}

/// Runs a check in both renderers, on an upright and a turned output, for each transform and two scales.
fn for_each_turn(check: impl Fn(&mut Stage, &WlSurface, &WpViewport, (Transform, i32))) {
    for (renderer, rotation) in RENDERERS.into_iter().flat_map(|it| [(it, 0), (it, 90)]) {
        let mut stage = Stage::start(renderer, rotation);
        let (surface, viewport) = stage.add_layer();
        for (transform, scale) in (0..8).flat_map(|it| [(it, 1), (it, 2)]) {
            let turn = (Transform::try_from(transform).unwrap(), scale);
            println!("{renderer}, output turned by {rotation}, buffer {turn:?}");
            viewport.set_source(-1.0, -1.0, -1.0, -1.0);
            viewport.set_destination(-1, -1);
            stage.attach(&surface, turn, (96, 64), |_, _| [99; 3]);
            stage.expect(&surface, &quarters([0, 0, 96, 64], [[99; 3]; 4]));
            check(&mut stage, &surface, &viewport, turn);
        }
    }
}

/// Four colours in a rectangle, on grey.
fn chequer([left, top, width, height]: [i32; 4]) -> impl Fn(i32, i32) -> Rgb {
    move |x, y| match (x - left, y - top) {
        (x, y) if !(0..width).contains(&x) || !(0..height).contains(&y) => [99; 3],
        (x, y) => UPRIGHT[(2 * y / height * 2 + 2 * x / width) as usize],
    }
}

fn corners([x, y, width, height]: [i32; 4], colours: [Rgb; 4]) -> Vec<((i32, i32), Rgb)> {
    let (right, bottom) = (x + width - 1, y + height - 1);
    [(x, y), (right, y), (x, bottom), (right, bottom)].into_iter().zip(colours).collect()
}

#[test]
fn a_viewport_crops_and_stretches_a_turned_buffer() {
    for_each_turn(|stage, surface, viewport, turn| {
        stage.attach(surface, turn, (96, 64), chequer([10, 6, 30, 20]));
        viewport.set_source(10.0, 6.0, 30.0, 20.0);
        let outside = vec![((30, 0), BLACK), ((0, 20), BLACK)];
        stage.expect(surface, &[corners([0, 0, 30, 20], UPRIGHT), outside].concat());

        // The colours now meet at (60, 40), which is between two of the buffer's pixels.
        viewport.set_source(17.5, 12.0, 10.0, 6.0);
        viewport.set_destination(80, 60);
        stage.expect(surface, &corners([55, 34, 10, 12], UPRIGHT));
    });
}

#[test]
fn damage_to_a_turned_buffer_shows_where_it_is() {
    for_each_turn(|stage, surface, viewport, turn| {
        viewport.set_source(4.0, 2.0, 60.0, 60.0);
        viewport.set_destination(120, 120);
        stage.expect(surface, &[((119, 119), [99; 3])]);
        stage.attach(surface, turn, (96, 64), chequer([10, 6, 12, 8]));
        surface.damage(12, 8, 24, 16);
        stage.expect(surface, &quarters([12, 8, 24, 16], UPRIGHT));
    });
}

#[test]
fn only_the_damaged_part_of_a_turned_buffer_is_drawn_again() {
    for renderer in RENDERERS {
        let mut stage = Stage::start(renderer, 0);
        let (surface, _) = stage.add_layer();
        // Where the buffer's first pixels are shown.
        for (transform, corner) in (0..).zip([0, 1, 3, 2, 1, 0, 2, 3]) {
            let turn = (Transform::try_from(transform).unwrap(), 1);
            stage.attach(&surface, turn, (96, 64), |_, _| RED);
            stage.expect(&surface, &corners([0, 0, 96, 64], [RED; 4]));
            stage.attach(&surface, turn, (96, 64), |_, _| GREEN);
            surface.damage_buffer(0, 0, 8, 8);
            let mut colours = [RED; 4];
            colours[corner] = GREEN;
            stage.expect(&surface, &corners([0, 0, 96, 64], colours));
        }
    }
}

#[test]
fn a_new_scale_or_transform_needs_no_new_buffer() {
    for renderer in RENDERERS {
        let mut stage = Stage::start(renderer, 0);
        let (surface, _) = stage.add_layer();
        stage.attach(&surface, (Transform::Normal, 1), (96, 64), chequer([0, 0, 96, 64]));
        stage.expect(&surface, &quarters([0, 0, 96, 64], UPRIGHT));
        surface.set_buffer_transform(Transform::_90);
        stage.expect(&surface, &corners([0, 0, 64, 96], [BLUE, RED, WHITE, GREEN]));
        surface.set_buffer_scale(2);
        stage.expect(&surface, &corners([0, 0, 32, 48], [BLUE, RED, WHITE, GREEN]));
    }
}

#[test]
fn each_format_on_offer_is_drawn_in_its_colours() {
    // Eight pixels by four in rows of 32 bytes: two of red, and then two of blue.
    let packed = |red: &[u8], blue: &[u8]| {
        [red, blue].map(|it| Vec::from_iter(it.iter().cycle().take(32).copied()).repeat(2)).concat()
    };
    let (red, blue) = ([81, 90, 240], [41, 240, 110]);
    let luma = packed(&red[..1], &blue[..1]);
    let narrow = |n: usize| [[red[n]; 16], [blue[n]; 16]].concat();
    let formats = [
        (Format::Xrgb8888, packed(&[0, 0, 255, 0], &[255, 0, 0, 0])),
        (Format::Argb8888, packed(&[0, 0, 255, 255], &[255, 0, 0, 255])),
        (Format::Xbgr8888, packed(&[255, 0, 0, 0], &[0, 0, 255, 0])),
        (Format::Abgr8888, packed(&[255, 0, 0, 255], &[0, 0, 255, 255])),
        (Format::Rgb888, packed(&[0, 0, 255], &[255, 0, 0])),
        (Format::Bgr888, packed(&[255, 0, 0], &[0, 0, 255])),
        (Format::Rgb565, packed(&[0, 0xf8], &[0x1f, 0])),
        (Format::Xrgb1555, packed(&[0, 0x7c], &[0x1f, 0])),
        (Format::Argb1555, packed(&[0, 0xfc], &[0x1f, 0x80])),
        (Format::Xrgb4444, packed(&[0, 0x0f], &[0x0f, 0])),
        (Format::Argb4444, packed(&[0, 0xff], &[0x0f, 0xf0])),
        (Format::Yuyv, packed(&[81, 90, 81, 240], &[41, 240, 41, 110])),
        (Format::Uyvy, packed(&[90, 81, 240, 81], &[240, 41, 110, 41])),
        (Format::Nv12, [luma.clone(), red[1..].repeat(16), blue[1..].repeat(16)].concat()),
        (Format::Yuv420, [luma, narrow(1), narrow(2)].concat()),
    ];
    for renderer in RENDERERS {
        let mut stage = Stage::start(renderer, 0);
        stage.program.global::<WlShm>();
        let offered = stage.program.events("wl_shm.Format");
        assert_eq!(offered.len(), formats.len());
        let (surface, viewport) = stage.add_layer();
        for (format, bytes) in &formats {
            assert!(offered.iter().any(|it| it.contains(&format!("({format:?})"))), "{format:?}");
            for (width, shown) in [(8, 8), (7, 7), (8, 3)] {
                println!("{renderer}, {format:?}, {shown} of {width} columns");
                viewport.set_source(0.0, 0.0, shown.into(), 4.0);
                stage.attach(&surface, (Transform::Normal, 1), (8, 4), |_, _| WHITE);
                stage.expect(&surface, &corners([0, 0, shown, 4], [WHITE; 4]));
                surface.attach(Some(&stage.buffer(bytes, (width, 4), 32, *format)), 0, 0);
                stage.expect(&surface, &corners([0, 0, shown, 4], [RED, RED, BLUE, BLUE]));
            }
        }
    }
}

#[test]
fn a_buffer_with_a_plane_outside_its_pool_is_refused() {
    let session = Session::start("", "--size 64x64");
    for (format, len, error) in [
        (Format::Nv12, 16 * 24 - 1, Error::InvalidStride),
        (Format::Yuv420, 16 * 24 - 1, Error::InvalidStride),
        (Format::Yuyv, 16 * 32, Error::InvalidStride),
        (Format::R8, 16 * 32, Error::InvalidFormat),
    ] {
        let program = Program::connect(&session);
        let (pool, surface) = (program.pool(&vec![0; len]), program.surface());
        surface.attach(Some(&pool.create_buffer(0, 16, 16, 16, format, &program.handle, ())), 0, 0);
        surface.commit();
        assert_eq!(program.complaint().code, error as u32, "{format:?}");
    }
}

#[test]
fn a_program_that_truncates_its_pool_loses_only_its_own_window() {
    let formats = [(Format::Argb8888, 512), (Format::Nv12, 128)];
    for (renderer, (format, stride)) in
        RENDERERS.into_iter().flat_map(|it| formats.map(|format| (it, format)))
    {
        let stage = Stage::start(renderer, 0);
        let (surface, _) = stage.add_layer();
        let (mut memory, handle) = (tempfile::tempfile().unwrap(), &stage.program.handle);
        memory.write_all(&[255; 1 << 16]).unwrap();
        let pool = stage.program.global::<WlShm>().create_pool(memory.as_fd(), 1 << 16, handle, ());
        surface.attach(Some(&pool.create_buffer(0, 128, 128, stride, format, handle, ())), 0, 0);
        // The first plane of NV12 is left whole.
        memory.set_len(128 * 128).unwrap();
        surface.commit();
        stage.root.commit();
        let connection = surface.backend().upgrade().unwrap();
        connection.flush().unwrap();
        eventually("an error", || {
            let _ = connection.prepare_read().map(|guard| guard.read());
            connection.last_error().ok_or(())
        });
        assert_eq!(stage.program.complaint().code, Error::InvalidFd as u32);

        let mut other = Program::connect(&stage.session);
        other.show("other", GREEN, (SIDE, SIDE));
        stage.session.expect_pixels(&[((64, 64), GREEN)]);
    }
}

#[test]
fn a_program_gets_eight_layers_over_the_output_and_fewer_that_are_costly() {
    for renderer in RENDERERS {
        for (transform, side, drawn) in [
            (Transform::_180, SIDE, 8),
            (Transform::_90, SIDE, 4),
            (Transform::Normal, 2 * SIDE, 1),
        ] {
            let mut stage = Stage::start(renderer, 0);
            // Each layer adds this much red, and hides nothing.
            let bytes = [0, 0, 10, 0].repeat((side * side) as usize);
            let buffer = stage.buffer(&bytes, (side, side), 4 * side, Format::Argb8888);
            for _ in 0..20 {
                let (surface, viewport) = stage.add_layer();
                viewport.set_destination(SIDE, SIDE);
                surface.set_buffer_transform(transform);
                surface.attach(Some(&buffer), 0, 0);
                surface.commit();
            }
            stage.expect(&stage.root.clone(), &[((64, 64), [10 * drawn, 0, 0])]);
        }
    }
}

#[test]
fn layers_that_are_hidden_cost_their_program_next_to_nothing() {
    let mut stage = Stage::start("software", 0);
    let layers = [(); 20].map(|()| stage.add_layer().0);
    stage.attach(&layers[0], (Transform::Normal, 1), (SIDE, SIDE), |_, _| GREEN);
    for layer in &layers[1..] {
        stage.attach(layer, (Transform::Normal, 1), (SIDE, SIDE - 8), |_, _| RED);
        layer.commit();
    }
    stage.expect(&layers[0], &[((64, 64), RED), ((64, SIDE - 1), GREEN)]);
}

#[test]
fn a_buffer_far_larger_than_its_place_is_still_drawn_whole() {
    for renderer in RENDERERS {
        let mut stage = Stage::start(renderer, 0);
        let (surface, viewport) = stage.add_layer();
        viewport.set_destination(40, 30);
        for transform in [Transform::Normal, Transform::Flipped270] {
            stage.attach(&surface, (transform, 1), (999, 701), |_, _| WHITE);
            stage.expect(&surface, &corners([0, 0, 40, 30], [WHITE; 4]));
            stage.attach(&surface, (transform, 1), (999, 701), chequer([0, 0, 999, 701]));
            let pixels = [[0, 0, 40, 30], [18, 13, 4, 4]].map(|it| corners(it, UPRIGHT));
            stage.expect(&surface, &pixels.concat());
        }
    }
}
