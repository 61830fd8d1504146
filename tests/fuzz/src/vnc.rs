//! A console's server that sends anything. Each picture must match a model, and must never change.

use arbitrary::{Result, Unstructured};
use dormer_console::rfb::{self, encoding};
use dormer_console::sim::{rect_header, update_header};
use dormer_console::{Decoder, Size, Update};
use dormer_pixels::{Picture, Rect, View};

use crate::input::{bytes, steps, word};

const BYTES_MAX: usize = 64 << 10;

pub fn run(input: &mut Unstructured) -> Result<()> {
    let size = (word(input, 0)? % 80, word(input, 0)? % 80);
    let security = [1, rfb::SECURITY_NONE, 0, 0, 0, 0];
    let mut greeting =
        [&rfb::VERSION[..], &security, &rfb::u16s([size.0, size.1]), &[0; 20]].concat();
    let is_plain = input.ratio(7, 8)?;
    if !is_plain {
        let at = input.choose_index(greeting.len())?;
        greeting[at] = input.arbitrary()?;
    }
    let Ok(mut decoder) = Decoder::connect(&mut &greeting[..], |_, _| (), BYTES_MAX) else {
        return Ok(());
    };
    match is_plain {
        true => follow_model(input, decoder),
        false => {
            let mut noise = input.bytes(input.len())?;
            while decoder.step(&mut noise, BYTES_MAX).is_ok() {}
            Ok(())
        }
    }
}

fn follow_model(input: &mut Unstructured, mut decoder: Decoder) -> Result<()> {
    let mut model = Model::new(decoder.state().picture.size());
    // As the compositor does, it keeps the last picture while the next is read.
    let mut shown = (decoder.state().picture.clone(), model.clone());
    steps(input, 50, |input| {
        let rects = input.int_in_range(0..=3)?;
        let mut stream = update_header(rects);
        for _ in 0..rects {
            stream.extend(model.any_rect(input)?);
        }
        let mut stream = &stream[..];
        let Update { picture, damage, cursor, .. } = loop {
            assert!(decoder.has_room() || !model.has_room_for(3));
            match decoder.step(&mut stream, BYTES_MAX).map(|step| step.update) {
                Ok(Some(update)) => break update,
                Ok(None) => {}
                Err(_) => return Err(arbitrary::Error::IncorrectFormat),
            }
        };
        assert!(stream.is_empty() && model.has_room_for(2));
        assert_eq!((Model::of(&picture), Model::of(&shown.0)), (model.clone(), shown.1.clone()));
        for (at, pixel) in (0..).zip(&model.pixels) {
            let spot = Rect { x: at % model.size.0, y: at / model.size.0, width: 1, height: 1 };
            let is_same = shown.1.size == model.size && shown.1.pixels[at as usize] == *pixel;
            assert!(is_same || damage.covers(spot));
        }
        assert!(cursor.is_none_or(|it| it.hotspot.0 < it.size.0 && it.hotspot.1 < it.size.1));
        shown = (picture, model.clone());
        Ok(())
    })
}

/// Each pixel is one byte, four times over.
#[derive(Clone, Debug, PartialEq)]
struct Model {
    size: Size,
    pixels: Vec<u8>,
}

impl Model {
    fn new(size: Size) -> Self {
        Self { size, pixels: vec![0; (size.0 * size.1) as usize] }
    }

    fn of(picture: &Picture) -> Self {
        let (source, whole) = (picture.buffer.view(), picture.crop);
        let mut bytes = vec![0; source.layout().size()];
        let target = View::new(bytes.as_mut_slice().into(), source.layout()).unwrap();
        dormer_pixels::draw(&source, whole, &target, whole, whole);
        Self { size: picture.size(), pixels: bytes.into_iter().step_by(4).collect() }
    }

    fn has_room_for(&self, buffers: usize) -> bool {
        4 * self.pixels.len() * buffers <= BYTES_MAX
    }

    /// Returns the bytes of a rectangle, and does what it says.
    fn any_rect(&mut self, input: &mut Unstructured) -> Result<Vec<u8>> {
        let (width, height) = self.size;
        let mut side = |edge: u32| Ok(word(input, edge)? % (edge + 17));
        let (x, y) = (side(width)?, side(height)?);
        let rect = Rect { x, y, width: side(width)?, height: side(height)? };
        let kind = *input.choose(&[&encoding::ALL[..], &[encoding::RAW; 9]].concat())?;
        let (rect, payload) = match kind {
            encoding::RAW if input.ratio(15, 16)? => {
                let (x, y) = (x % width, y % height);
                let room = (width.next_multiple_of(16) - x, height - y);
                let rect =
                    Rect { x, y, width: rect.width.min(room.0), height: rect.height.min(room.1) };
                (rect, self.paint(rect, input.arbitrary()?))
            }
            encoding::RAW => (rect, self.paint(rect, input.arbitrary()?)),
            encoding::DESKTOP_SIZE => (rect, self.resize(rect, Vec::new())),
            encoding::EXTENDED_DESKTOP_SIZE if y == 0 => (rect, self.resize(rect, vec![0; 4])),
            encoding::EXTENDED_DESKTOP_SIZE => (rect, [vec![1], vec![0; 19]].concat()),
            encoding::ALPHA_CURSOR => (rect, vec![0; 4 + 4 * rect.area() as usize]),
            encoding::LEDS => (rect, vec![bytes(input, 1)?.first().copied().unwrap_or(0)]),
            _ => (rect, Vec::new()),
        };
        Ok([rect_header(rect, kind), payload].concat())
    }

    fn paint(&mut self, rect: Rect, seed: u8) -> Vec<u8> {
        let mut payload = Vec::new();
        for y in rect.y..rect.y + rect.height {
            for x in rect.x..rect.x + rect.width {
                let pixel = seed ^ (7 * x + 13 * y) as u8;
                payload.extend([pixel; 4]);
                if x < self.size.0 && y < self.size.1 {
                    self.pixels[(y * self.size.0 + x) as usize] = pixel;
                }
            }
        }
        payload
    }

    fn resize(&mut self, rect: Rect, payload: Vec<u8>) -> Vec<u8> {
        if (rect.width, rect.height) != self.size && rect.area() > 0 {
            *self = Self::new((rect.width, rect.height));
        }
        payload
    }
}
