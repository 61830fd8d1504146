//! Modes, rings and damage, beside a model of what each screen should show.

use dormer_pixels::{Format, Layout};
use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::sim::memory::{write_record, write_ring};
use crate::wire::{F_DISABLE, F_ENABLE, InfoView, Record};

#[derive(Clone, Copy, Debug)]
enum Step {
    View(u32),
    Mode(Size),
    Blank,
    Ring(bool),
    Draw(Rect),
    Flush,
    CopyOutcome,
}

fn step() -> impl Strategy<Value = Step> {
    let side = || prop_oneof![6 => Just(100), 2 => 1..3000_u32, 1 => Just(0)];
    let rect = [0..120_u32, 0..120, 1..30, 1..30];
    prop_oneof![
        1 => (0..=VRAM / MIB).prop_map(|at| Step::View(at * MIB)),
        3 => (side(), side()).prop_map(Step::Mode),
        1 => Just(Step::Blank),
        2 => prop::bool::weighted(0.8).prop_map(Step::Ring),
        9 => rect.prop_map(|[x, y, width, height]| Step::Draw(Rect { x, y, width, height })),
        1 => Just(Step::Flush),
        3 => Just(Step::CopyOutcome),
    ]
}

#[derive(Default)]
struct Model {
    view_offset: u32,
    layout: Option<Layout>,
    has_ring: bool,
    /// Since the last check, the screen has become another picture.
    is_new: bool,
    drawn: Vec<Rect>,
}

impl Model {
    fn show(&mut self, layout: Option<Layout>) {
        if std::mem::replace(&mut self.layout, layout) != layout {
            self.is_new = true;
            self.drawn.clear();
        }
    }
}

fn perform(device: &mut Device, model: &mut Model, view_index: u32, step: Step) {
    let (vram, ring) = (device.vram, RING - view_index * wire::AREA_SIZE);
    match step {
        Step::View(view_offset) => {
            let view = InfoView { view_index, view_offset, view_size: MIB, max_screen_size: MIB };
            assert_eq!(device.send(wire::INFO_VIEW, view).is_ok(), view_offset < VRAM);
            model.view_offset = if view_offset < VRAM { view_offset } else { model.view_offset };
        }
        Step::Mode((width, height)) => {
            let fits = (1..=VRAM - model.view_offset).contains(&(4 * width * height));
            let info = InfoScreen { view_index, ..mode(width, height) };
            assert_eq!(device.send(wire::INFO_SCREEN, info).is_ok(), fits);
            let packed = Layout::packed(Format::Xrgb8888, width, height);
            model.show(fits.then_some(Layout { offset: model.view_offset as usize, ..packed }));
        }
        Step::Blank => {
            let info = InfoScreen { view_index, flags: wire::SCREEN_F_BLANK, ..mode(0, 0) };
            device.send(wire::INFO_SCREEN, info).unwrap();
            model.show(None);
        }
        Step::Ring(is_on) => {
            device.send(wire::ENABLE, enable(view_index, F_DISABLE, ring)).unwrap();
            if is_on {
                write_ring(vram, ring.into()).unwrap();
                device.send(wire::ENABLE, enable(view_index, F_ENABLE, ring)).unwrap();
            }
            model.has_ring = is_on;
        }
        Step::Draw(rect @ Rect { x, y, width, height }) => {
            let record = Record { x: x as i16, y: y as i16, w: width as u16, h: height as u16 };
            let write = || write_record(vram, ring.into(), record).unwrap();
            let is_written = write() || device.send(wire::FLUSH, 0_u32).is_ok() && write();
            assert_eq!(is_written, model.has_ring);
            let on_screen = model.layout.and_then(|layout| rect.intersection(layout.area()));
            model.drawn.extend(on_screen.filter(|_| is_written));
        }
        Step::Flush => _ = device.send(wire::FLUSH, 0_u32).unwrap(),
        Step::CopyOutcome => {
            let screen = &mut device.screens[view_index as usize];
            screen.drain().unwrap();
            let Change { damage, is_unbounded } = screen.take_change();
            assert!(is_unbounded || !model.is_new);
            assert_eq!(damage.is_empty(), model.drawn.is_empty());
            assert!(model.drawn.drain(..).all(|rect| damage.covers(rect)));
            model.is_new = false;
        }
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn each_screen_does_as_its_model(steps in vec((0..2_u32, step()), 0..200)) {
        with_device(|device| {
            let mut models: [Model; 2] = Default::default();
            for (screen, step) in steps {
                perform(device, &mut models[screen as usize], screen, step);
                for (screen, model) in device.screens.iter().zip(&models) {
                    assert_eq!(screen.mode().map(|mode| mode.layout), model.layout);
                }
            }
        });
    }
}
