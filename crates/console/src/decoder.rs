//! Parses what a server sends. A guest may have taken the server over, so all of it is checked.

use std::io::Read;
use std::sync::Arc;

use dormer_pixels::{Damage, Picture, Rect};

use crate::rfb::{self, encoding, read, read_u16s, server, skip};
use crate::swapchain::Swapchain;
use crate::{Error, Size};

/// QEMU's own limit on a cursor's sides, and the limit on one that is shown.
const CURSOR_SENT_MAX: u32 = 512;
const CURSOR_SHOWN_MAX: u32 = 128;
/// The compositor scales a cursor on its own loop, so each of its pixels counts as this many.
const CURSOR_WEIGHT: u64 = 1024;
const TEXT_MAX: u32 = 1 << 20;
/// QEMU looks for changes in columns of this many pixels.
const WIDTH_ROUNDING: u32 = 16;

/// The whole state of a console, after one of the server's updates.
#[derive(Clone)]
pub struct Update {
    pub picture: Picture,
    /// Covers all that has changed since the last update that was taken.
    pub damage: Damage,
    /// A new one for each shape. `None` while the guest draws its cursor into its picture.
    pub cursor: Option<Arc<Cursor>>,
    pub leds: Option<Leds>,
    pub has_absolute_pointer: bool,
    pub takes_scancodes: bool,
    pub takes_sizes: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Cursor {
    pub size: Size,
    /// Within the cursor.
    pub hotspot: (u32, u32),
    /// Blue, green, red and premultiplied alpha.
    pub pixels: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leds {
    pub scroll: bool,
    pub num: bool,
    pub caps: bool,
}

/// The result of one message or one rectangle.
pub struct Step {
    /// How many pixels it took to read, or will take to draw.
    pub pixels: u64,
    /// Set at the end of an update.
    pub update: Option<Update>,
}

pub struct Decoder {
    swapchain: Swapchain,
    state: Update,
    /// How many rectangles of the present update have yet to come.
    rects_left: u32,
    /// How many of the screen's pixels the present update has brought.
    pixels_read: u64,
}

impl Decoder {
    /// Goes through the handshake. `send` passes a message to the server.
    pub fn connect<R: Read>(
        reader: &mut R,
        mut send: impl FnMut(&mut R, &[u8]),
        max_bytes: usize,
    ) -> Result<Self, Error> {
        if read(reader)? != *rfb::VERSION {
            return Err(Error::Version);
        }
        send(reader, rfb::VERSION);
        let mut kinds = vec![0; read::<1>(reader)?[0].into()];
        reader.read_exact(&mut kinds)?;
        if !kinds.contains(&rfb::SECURITY_NONE) {
            return Err(if kinds.is_empty() { Error::Refused } else { Error::Authentication });
        }
        send(reader, &[rfb::SECURITY_NONE]);
        if read(reader)? != [0; 4] {
            return Err(Error::Refused);
        }
        // The connection is shared, so other viewers stay connected.
        send(reader, &[1]);
        let [width, height] = read_u16s(reader)?;
        skip(reader, rfb::PIXEL_FORMAT.len() as u64)?;
        skip_text(reader)?;
        send(reader, &rfb::set_format_and_encodings());

        let mut swapchain = Swapchain::new((width, height), max_bytes)?;
        let (picture, damage) = swapchain.present();
        let (cursor, leds, takes_scancodes, takes_sizes) = Default::default();
        let has_absolute_pointer = true;
        let state = Update {
            picture,
            damage,
            cursor,
            leds,
            has_absolute_pointer,
            takes_scancodes,
            takes_sizes,
        };
        Ok(Self { swapchain, state, rects_left: 0, pixels_read: 0 })
    }

    /// The state after the last update. Before the first, the picture is black.
    pub fn state(&self) -> &Update {
        &self.state
    }

    /// Whether the last update brought the whole screen.
    pub fn has_read_all(&self) -> bool {
        let (width, height) = self.swapchain.size();
        self.pixels_read >= u64::from(width) * u64::from(height)
    }

    /// Whether [`Self::step`] would stay within the budget. There is room again once older pictures
    /// have been dropped.
    pub fn has_room(&self) -> bool {
        self.swapchain.has_room()
    }

    /// Reads one message, or one rectangle of an update.
    pub fn step(&mut self, reader: &mut impl Read, max_bytes: usize) -> Result<Step, Error> {
        let pixels = match self.rects_left {
            0 => match read::<1>(reader)?[0] {
                server::UPDATE => {
                    skip(reader, 1)?;
                    [self.rects_left] = read_u16s(reader)?;
                    self.pixels_read = 0;
                    0
                }
                kind => return Ok(Step { pixels: skip_message(reader, kind)?, update: None }),
            },
            _ => {
                self.rects_left -= 1;
                self.read_rect(reader, max_bytes)?
            }
        };
        if self.rects_left > 0 {
            return Ok(Step { pixels, update: None });
        }
        (self.state.picture, self.state.damage) = self.swapchain.present();
        // A few scattered pixels can damage the whole screen.
        let pixels = pixels.max(self.state.damage.pixels());
        Ok(Step { pixels, update: Some(self.state.clone()) })
    }

    fn read_rect(&mut self, reader: &mut impl Read, max_bytes: usize) -> Result<u64, Error> {
        let [x, y, width, height] = read_u16s(reader)?;
        let rect = Rect { x, y, width, height };
        match i32::from_be_bytes(read(reader)?) {
            encoding::RAW => return self.read_pixels(reader, rect),
            encoding::DESKTOP_SIZE => return self.resize((width, height), max_bytes),
            encoding::EXTENDED_DESKTOP_SIZE => {
                let [screens, ..] = read::<4>(reader)?;
                skip(reader, 16 * u64::from(screens))?;
                self.state.takes_sizes = true;
                // `y` is the status of a request. With any but zero, the size has not changed.
                if y == 0 {
                    return self.resize((width, height), max_bytes);
                }
            }
            encoding::ALPHA_CURSOR => {
                self.state.cursor = read_cursor(reader, rect)?.map(Arc::new);
                return Ok(CURSOR_WEIGHT * rect.area());
            }
            encoding::POINTER_TYPE => self.state.has_absolute_pointer = x != 0,
            encoding::EXTENDED_KEY => self.state.takes_scancodes = true,
            encoding::LEDS => {
                let [bits] = read(reader)?;
                let [scroll, num, caps] = [1, 2, 4].map(|bit| bits & bit != 0);
                self.state.leds = Some(Leds { scroll, num, caps });
            }
            _ => return Err(Error::Malformed("an encoding that was not asked for")),
        }
        Ok(0)
    }

    fn read_pixels(&mut self, reader: &mut impl Read, rect: Rect) -> Result<u64, Error> {
        let (width, height) = self.swapchain.size();
        let is_inside = rect.x < width
            && rect.x + rect.width <= width.next_multiple_of(WIDTH_ROUNDING)
            && rect.y + rect.height <= height;
        match rect.area() {
            0 => {}
            _ if is_inside => self.swapchain.read_pixels(reader, rect)?,
            _ => return Err(Error::Malformed("pixels outside its screen")),
        }
        self.pixels_read += rect.area();
        Ok(rect.area())
    }

    fn resize(&mut self, size: Size, max_bytes: usize) -> Result<u64, Error> {
        if size == self.swapchain.size() {
            return Ok(0);
        }
        self.swapchain = Swapchain::new(size, max_bytes)?;
        // Clearing new memory takes a few times as long as copying it.
        Ok(4 * u64::from(size.0) * u64::from(size.1))
    }
}

/// Returns the length of a message that is of no use here.
fn skip_message(reader: &mut impl Read, kind: u8) -> Result<u64, Error> {
    match kind {
        server::BELL => Ok(0),
        server::CUT_TEXT => {
            skip(reader, 3)?;
            skip_text(reader)
        }
        _ => Err(Error::Malformed("a message of an unknown type")),
    }
}

/// Skips a length and that much text, and returns the length.
fn skip_text(reader: &mut impl Read) -> Result<u64, Error> {
    let len = u32::from_be_bytes(read(reader)?);
    if len > TEXT_MAX {
        return Err(Error::Malformed("a text of over 1 MiB"));
    }
    skip(reader, len.into())?;
    Ok(len.into())
}

fn read_cursor(reader: &mut impl Read, rect: Rect) -> Result<Option<Cursor>, Error> {
    let (Rect { x, y, width, height }, side) = (rect, rect.width.max(rect.height));
    if side > CURSOR_SENT_MAX || i32::from_be_bytes(read(reader)?) != encoding::RAW {
        return Err(Error::Malformed("a cursor that is too large or not raw"));
    }
    let mut pixels = vec![0; 4 * rect.area() as usize];
    reader.read_exact(&mut pixels)?;
    Ok((!pixels.is_empty() && side <= CURSOR_SHOWN_MAX).then(|| Cursor {
        size: (width, height),
        hotspot: (x.min(width - 1), y.min(height - 1)),
        pixels,
    }))
}
