//! A camera that needs no hardware.

mod canvas;
mod scene;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use dormer_pixels::{Encoding, Format, Layout, Rect, View};
use tiny_skia::{IntRect, Pixmap, Transform};

use self::canvas::{Canvas, Tone};
use crate::colour::Colour;
use crate::device::{Device, DeviceControls, DeviceEvents};
use crate::frame::Pixels;
use crate::mode::{fourcc_name, pixel_format};
use crate::{Control, ControlInfo, Frame, Mode, Settings, planes};
use dormer_base::EventFd;
use dormer_base::{BufferPool, PrivateMapping, clock};

const SIDES: std::ops::RangeInclusive<u32> = 16..=4096;

#[derive(Default)]
pub struct TestSource {
    controls: Arc<TestControls>,
    prepared: Option<(Layout, Duration)>,
    stream: Option<Stream>,
}

struct Stream {
    painter: Painter,
    interval: Duration,
    started: Instant,
    next: u64,
}

impl Device for TestSource {
    fn device_controls(&self) -> Arc<dyn DeviceControls> {
        self.controls.clone()
    }

    fn prepare(&mut self, settings: &Settings) -> Result<Mode, String> {
        let fourcc = settings.format.unwrap_or(u32::from_le_bytes(*b"YUYV"));
        let format = pixel_format(fourcc).ok_or_else(|| {
            format!("the test source cannot make {}; leave its `format` out", fourcc_name(fourcc))
        })?;
        let size @ (width, height) = settings.size.unwrap_or((1280, 720));
        if [width, height].iter().any(|side| side % 2 != 0 || !SIDES.contains(side)) {
            let (min, max) = SIDES.into_inner();
            return Err(format!(
                "the test source has even sizes from {min} to {max}, not {width}x{height}"
            ));
        }
        let encoding = Encoding { full_range: !format.is_yuv(), ..Encoding::default() };
        let layout = Layout { encoding, ..Layout::packed(format, width, height) };
        self.prepared = Some((layout, settings.interval()));
        Ok(Colour::of(encoding).mode(fourcc, size, settings.interval()))
    }

    fn start(&mut self) -> Result<(), String> {
        let (layout, interval) = self.prepared.take().expect("each start is prepared");
        let painter = Painter::new(layout, self.controls.tone());
        self.stream = Some(Stream { painter, interval, started: Instant::now(), next: 0 });
        Ok(())
    }

    fn stop(&mut self) {
        self.stream = None;
    }

    /// It draws each frame afresh.
    fn queue_length(&self) -> usize {
        0
    }

    fn wait(&mut self, eventfd: &EventFd, until: Instant) -> Result<DeviceEvents, String> {
        let due = self.stream.as_ref().map(Stream::due);
        eventfd.wait(Some(due.map_or(until, |due| due.min(until))));
        let now = Instant::now();
        let stream = self.stream.as_mut().filter(|stream| now >= stream.due());
        let frame = stream.map(|stream| stream.frame(self.controls.tone(), now));
        Ok(DeviceEvents { frame, ..DeviceEvents::default() })
    }
}

impl Stream {
    fn due(&self) -> Instant {
        self.started + self.interval.mul_f64(self.next as f64)
    }

    fn frame(&mut self, tone: Tone, now: Instant) -> Result<Frame, &'static str> {
        let layout = self.painter.layout;
        if tone != self.painter.tone {
            self.painter = Painter::new(layout, tone);
        }
        // Like a sensor, it skips the frames that it was too late for.
        let elapsed = now - self.started;
        let sequence = self.next.max(elapsed.div_duration_f64(self.interval) as u64);
        self.next = sequence + 1;
        let memory = self.painter.paint(self.interval.mul_f64(sequence as f64))?;
        let pixels = Pixels::Private { memory, why: "the test source draws in ordinary memory" };
        Ok(Frame::new(pixels, layout, sequence, clock::now()))
    }
}

/// Draws and encodes the scenery once, and after that only the patch where the car is.
struct Painter {
    layout: Layout,
    tone: Tone,
    scale: Transform,
    scenery: Pixmap,
    encoded: Vec<u8>,
    pool: BufferPool,
}

impl Painter {
    fn new(layout: Layout, tone: Tone) -> Self {
        let (width, height) = (layout.width as f32, layout.height as f32);
        let scale = Transform::from_scale(width / scene::WIDTH, height / scene::HEIGHT);
        let mut scenery = Pixmap::new(layout.width, layout.height).expect("the size was checked");
        scene::scenery(&mut Canvas::new(&mut scenery, scale, tone));
        let encoded = encode(&mut scenery, layout);
        Self { layout, tone, scale, scenery, encoded, pool: BufferPool::new(layout.size()) }
    }

    fn paint(&mut self, time: Duration) -> Result<Arc<PrivateMapping>, &'static str> {
        let (layout, car) = (self.layout, scene::Car::at(time));
        let area = self.cover(car.bounds());
        let lane = Rect { x: 0, width: layout.width, ..area };

        let bounds = IntRect::from_xywh(area.x as i32, area.y as i32, area.width, area.height);
        let patch = bounds.and_then(|bounds| self.scenery.clone_rect(bounds)).map(|mut patch| {
            let place = self.scale.post_translate(-(area.x as f32), -(area.y as f32));
            car.draw(&mut Canvas::new(&mut patch, place, self.tone));
            let packed = Layout::packed(layout.format, area.width, area.height);
            let packed = Layout { encoding: layout.encoding, ..packed };
            (encode(&mut patch, packed), packed)
        });

        self.pool.fill(|target, is_new| {
            for rows in planes::rows(layout, if is_new { layout.area() } else { lane }) {
                let bytes = rows.offset..rows.offset + rows.stride * rows.count;
                target[bytes.clone()].copy_from_slice(&self.encoded[bytes]);
            }
            if let Some((mut patch, packed)) = patch {
                planes::copy((patch.as_mut_slice().into(), packed), (target.into(), layout), area);
            }
            Ok(())
        })
    }

    /// The pixels that a part of the scene touches, in whole blocks of chroma.
    fn cover(&self, [left, top, right, bottom]: [f32; 4]) -> Rect {
        let span = |from: f32, to: f32, scale: f32, limit: u32| {
            let start = ((from * scale) as u32 & !1).min(limit);
            (start, ((to * scale).ceil() as u32).next_multiple_of(2).min(limit) - start)
        };
        let (x, width) = span(left, right, self.scale.sx, self.layout.width);
        let (y, height) = span(top, bottom, self.scale.sy, self.layout.height);
        Rect { x, y, width, height }
    }
}

fn encode(picture: &mut Pixmap, layout: Layout) -> Vec<u8> {
    let drawn = Layout::packed(Format::Xrgb8888, layout.width, layout.height);
    let source = View::new(picture.data_mut().into(), drawn).expect("the sizes agree");
    let mut encoded = vec![0; layout.size()];
    let target = View::new(encoded.as_mut_slice().into(), layout).expect("it is made to measure");
    dormer_pixels::encode(&source, drawn.area(), &target);
    encoded
}

/// How far each control is from its default.
#[derive(Default)]
struct TestControls([AtomicI64; 4]);

impl TestControls {
    fn turn(&self, kind: Control) -> i64 {
        self.0[kind as usize].load(Ordering::Relaxed)
    }

    fn tone(&self) -> Tone {
        let [brightness, contrast, saturation, hue] =
            Control::ALL.map(|kind| self.turn(kind) as f32);
        Tone {
            lift: brightness / 255.0,
            contrast: 1.0 + contrast / 128.0,
            saturation: 1.0 + saturation / 128.0,
            hue: hue.to_radians(),
        }
    }
}

fn describe(kind: Control) -> ControlInfo {
    let (min, max, default) = if kind == Control::Hue { (-180, 180, 0) } else { (0, 255, 128) };
    let (read_only, write_only, volatile) = (false, false, false);
    ControlInfo { kind, min, max, step: 1, default, read_only, write_only, volatile }
}

impl DeviceControls for TestControls {
    fn describe(&self, kind: Control) -> io::Result<Option<ControlInfo>> {
        Ok(Some(describe(kind)))
    }

    fn get(&self, kind: Control) -> io::Result<i64> {
        Ok(describe(kind).default + self.turn(kind))
    }

    fn set(&self, kind: Control, value: i64) -> io::Result<i64> {
        self.0[kind as usize].store(value - describe(kind).default, Ordering::Relaxed);
        Ok(value)
    }
}
