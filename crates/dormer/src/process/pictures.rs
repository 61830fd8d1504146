//! Decoding the PNG files that the config names.

use std::fs::File;
use std::io::BufReader;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Arc, Mutex, Weak};

use anyhow::{Context, Result, ensure};
use dormer_base::lock;
use dormer_config::Config;
use image::{DynamicImage, ImageDecoder, ImageReader, Limits, RgbaImage};
use rustix::fs::{Mode, OFlags};

use crate::chrome::Pictures;

/// A picture has at most as many pixels as a square of this side.
const SQUARE_MAX: u64 = 4096;
/// What the decoder may take beside the pixels. A small file can hold a huge compressed profile.
const DECODER_BYTES_MAX: u64 = 16 << 20;

/// A file's device, inode, length and time of change, which tell it from an edited one.
type Stamp = (u64, u64, u64, i64, i64);

/// The pictures that are in use, so that a file is decoded again only if it has changed.
static DECODED: Mutex<Vec<(Stamp, Weak<RgbaImage>)>> = Mutex::new(Vec::new());

/// It is slow, so the frame loop must not call it.
pub fn load_all(config: &Config) -> Result<Pictures> {
    let load = |key: &str, path: &Path| {
        load(path).with_context(|| format!("{key} must be a PNG file, and cannot be {path:?}"))
    };
    let holding = config.holding_picture.as_ref().map(|path| load("kiosk.holding-picture", path));
    let of_slots =
        config.slot_pictures.iter().map(|it| load(&format!("a slot's {}", it.key), &it.path));
    Ok(Pictures { holding: holding.transpose()?, of_slots: of_slots.collect::<Result<_>>()? })
}

fn load(path: &Path) -> Result<Arc<RgbaImage>> {
    // Without NONBLOCK, opening a FIFO would wait for a writer.
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::open(path, flags, Mode::empty())?);
    let found = file.metadata()?;
    ensure!(found.is_file(), "it is not a regular file");
    let stamp = (found.dev(), found.ino(), found.len(), found.ctime(), found.ctime_nsec());

    let mut decoded = lock(&DECODED);
    decoded.retain(|(_, picture)| picture.strong_count() > 0);
    if let Some(picture) = decoded.iter().find(|it| it.0 == stamp).and_then(|it| it.1.upgrade()) {
        return Ok(picture);
    }
    let picture = Arc::new(decode(file)?);
    decoded.push((stamp, Arc::downgrade(&picture)));
    Ok(picture)
}

/// Checks the size in the header first, and premultiplies the alpha.
fn decode(file: File) -> Result<RgbaImage> {
    let (mut reader, mut limits) =
        (ImageReader::new(BufReader::new(file)).with_guessed_format()?, Limits::default());
    limits.max_alloc = Some(DECODER_BYTES_MAX);
    reader.limits(limits);
    let decoder = reader.into_decoder()?;
    let (width, height) = decoder.dimensions();
    ensure!(
        u64::from(width) * u64::from(height) <= SQUARE_MAX * SQUARE_MAX,
        "{width}x{height} is more pixels than the limit of {SQUARE_MAX}x{SQUARE_MAX}; scale it down"
    );
    let mut picture = DynamicImage::from_decoder(decoder)?.into_rgba8();
    for image::Rgba([colour @ .., alpha]) in picture.pixels_mut() {
        *colour = colour.map(|channel| (u16::from(channel) * u16::from(*alpha) / 255) as u8);
    }
    Ok(picture)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_decoded_again_only_if_it_has_changed() {
        let file = tempfile::NamedTempFile::with_suffix(".png").unwrap();
        RgbaImage::new(1, 1).save(&file).unwrap();
        let first = load(file.path()).unwrap();
        assert!(Arc::ptr_eq(&first, &load(file.path()).unwrap()));
        RgbaImage::new(300, 200).save(&file).unwrap();
        assert_eq!(load(file.path()).unwrap().dimensions(), (300, 200));
    }
}
