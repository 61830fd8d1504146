//! Decodes the frames of a Motion JPEG camera.

use std::panic::{AssertUnwindSafe, catch_unwind};

use dormer_pixels::Layout;
use vm_memory::VolatileSlice;
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

pub const MAX_SIDE: u32 = 8192;

const START: [u8; 2] = [0xff, 0xd8];
/// Many cameras leave out the standard Huffman tables. After this segment, zune-jpeg supplies any
/// that are missing.
const MOTION_JPEG: &[u8] = b"\xff\xe0\x00\x07AVI1\0";
const CORRUPT: &str = "its JPEG frames are corrupt";

#[derive(Default)]
pub struct Decoder {
    input: Vec<u8>,
}

impl Decoder {
    /// Decodes `jpeg` into `target`, whose layout is packed XRGB of the size that it must have.
    pub fn decode(
        &mut self,
        jpeg: VolatileSlice,
        target: &mut [u8],
        layout: Layout,
    ) -> Result<(), &'static str> {
        self.input.resize(MOTION_JPEG.len() + jpeg.len(), 0);
        jpeg.copy_to(&mut self.input[MOTION_JPEG.len()..]);
        if !self.input[MOTION_JPEG.len()..].starts_with(&START) {
            return Err(CORRUPT);
        }
        self.input[..START.len()].copy_from_slice(&START);
        self.input[START.len()..][..MOTION_JPEG.len()].copy_from_slice(MOTION_JPEG);

        // A bad cable must not end the capture thread by finding a bug in the decoder.
        let attempt = AssertUnwindSafe(|| decode(&self.input, target, layout));
        catch_unwind(attempt).unwrap_or(Err(CORRUPT))
    }
}

fn decode(jpeg: &[u8], target: &mut [u8], layout: Layout) -> Result<(), &'static str> {
    // Unless it is strict, the decoder passes half a picture off as a whole one.
    let options = DecoderOptions::default()
        .set_strict_mode(true)
        .set_max_width(MAX_SIDE as usize)
        .set_max_height(MAX_SIDE as usize)
        .jpeg_set_out_colorspace(ColorSpace::BGRA);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(jpeg), options);
    decoder.decode_headers().map_err(|_| CORRUPT)?;
    if decoder.dimensions() != Some((layout.width as usize, layout.height as usize)) {
        return Err("its JPEG frames do not have the size that it announced");
    }
    // Grey cannot be had as BGRA, but is the same in either order.
    if decoder.input_colorspace() == Some(ColorSpace::Luma) {
        decoder.set_options(options.jpeg_set_out_colorspace(ColorSpace::RGBA));
    }
    decoder.decode_into(target).map_err(|_| CORRUPT)
}

#[cfg(test)]
pub mod tests {
    use std::io::Write;
    use std::process::Command;

    use dormer_pixels::Format;

    use super::*;

    const SIZE: (u32, u32) = (328, 180);

    pub fn ffmpeg(input: &[&str], output: &str) -> Vec<u8> {
        let mut command = Command::new("ffmpeg");
        command.args(["-v", "error"]).args(input).args(output.split(' ')).arg("-");
        let result = command.output().expect("these tests need ffmpeg");
        assert!(result.status.success(), "{}", String::from_utf8_lossy(&result.stderr));
        result.stdout
    }

    fn jpeg(sampling: &str, tables: &str) -> Vec<u8> {
        let source = format!("testsrc2=size={}x{},gblur=sigma=2", SIZE.0, SIZE.1);
        let output = format!("-frames:v 1 -pix_fmt {sampling} -huffman {tables} -q:v 3 -f mjpeg");
        ffmpeg(&["-f", "lavfi", "-i", &source], &output)
    }

    fn without_huffman_tables(jpeg: &[u8]) -> Vec<u8> {
        let (mut kept, mut rest) = (START.to_vec(), &jpeg[2..]);
        while rest[1] != 0xda {
            let (segment, after) =
                rest.split_at(2 + usize::from(rest[2]) * 256 + usize::from(rest[3]));
            if segment[1] != 0xc4 {
                kept.extend(segment);
            }
            rest = after;
        }
        [&kept, rest].concat()
    }

    fn decoded(jpeg: &[u8], (width, height): (u32, u32)) -> Result<Vec<u8>, &'static str> {
        let layout = Layout::packed(Format::Xrgb8888, width, height);
        let mut pixels = vec![0; layout.size()];
        Decoder::default().decode(jpeg.to_vec().as_mut_slice().into(), &mut pixels, layout)?;
        Ok(pixels)
    }

    #[test]
    fn pictures_match_ffmpeg_in_every_sampling() {
        for sampling in ["yuvj420p", "yuvj422p", "yuvj444p"] {
            let jpeg = jpeg(sampling, "optimal");
            let mut file = tempfile::NamedTempFile::new().unwrap();
            file.write_all(&jpeg).unwrap();
            let expected = ffmpeg(
                &["-f", "mjpeg", "-i", file.path().to_str().unwrap()],
                // On its direct way to RGB, ffmpeg cuts corners in stretching the chroma.
                "-vf scale=flags=bilinear+accurate_rnd,format=yuvj444p \
                 -sws_flags bilinear+full_chroma_int+accurate_rnd -pix_fmt bgra -f rawvideo",
            );
            let pixels = decoded(&jpeg, SIZE).unwrap();
            assert_eq!(pixels.len(), expected.len());
            let worst = pixels.iter().zip(&expected).map(|(a, b)| a.abs_diff(*b)).max().unwrap();
            assert!(worst <= 6, "{sampling} is off by {worst}");
        }
    }

    #[test]
    fn missing_huffman_tables_are_the_standard_ones() {
        let whole = jpeg("yuvj422p", "default");
        let stripped = without_huffman_tables(&whole);
        assert!(stripped.len() + 400 < whole.len());
        assert!(decoded(&stripped, SIZE).unwrap() == decoded(&whole, SIZE).unwrap());
    }

    #[test]
    fn padding_after_the_picture_is_ignored() {
        let whole = jpeg("yuvj422p", "default");
        let padded = [whole.as_slice(), &[0; 999]].concat();
        assert!(decoded(&padded, SIZE).unwrap() == decoded(&whole, SIZE).unwrap());
    }

    #[test]
    fn a_frame_that_is_cut_short_is_refused() {
        let jpeg = jpeg("yuvj422p", "default");
        for len in [0, 1, 2, 100, jpeg.len() / 2, jpeg.len() - 100] {
            assert_eq!(decoded(&jpeg[..len], SIZE).err(), Some(CORRUPT), "{len} bytes");
        }
    }

    #[test]
    fn a_frame_of_another_size_is_refused() {
        assert!(decoded(&jpeg("yuvj422p", "default"), (640, 480)).unwrap_err().contains("size"));
    }
}
