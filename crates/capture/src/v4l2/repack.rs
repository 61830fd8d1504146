//! Rearranges the formats that nothing draws into the nearest one that everything does.

use dormer_pixels::Format;
use vm_memory::VolatileSlice;

use crate::planes::{self, Rows};

const NO_COLOUR: u8 = 128;

#[derive(Clone, Copy, Debug)]
pub enum Repack {
    /// Each group of four bytes is taken in this order, which gives the format.
    Shuffle(Format, [usize; 4]),
    Grey,
    /// A plane of Y, and one of chroma pairs.
    SemiPlanar(Sampling, Order),
    /// As YU12, with V before U.
    Yvu420,
    Yuv422,
}

#[derive(Clone, Copy, Debug)]
pub enum Sampling {
    Yuv420,
    Yuv422,
    Yuv444,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    Uv,
    Vu,
}

impl Repack {
    pub fn of(fourcc: u32) -> Option<Self> {
        Some(match &fourcc.to_le_bytes() {
            b"YVYU" => Self::Shuffle(Format::Yuyv, [0, 3, 2, 1]),
            b"VYUY" => Self::Shuffle(Format::Yuyv, [1, 2, 3, 0]),
            b"BX24" | b"BA24" | b"RGB4" => Self::Shuffle(Format::Xrgb8888, [3, 2, 1, 0]),
            b"RX24" | b"RA24" => Self::Shuffle(Format::Xrgb8888, [1, 2, 3, 0]),
            b"GREY" => Self::Grey,
            b"NV21" | b"NM21" => Self::SemiPlanar(Sampling::Yuv420, Order::Vu),
            b"NV16" | b"NM16" => Self::SemiPlanar(Sampling::Yuv422, Order::Uv),
            b"NV61" | b"NM61" => Self::SemiPlanar(Sampling::Yuv422, Order::Vu),
            b"NV24" => Self::SemiPlanar(Sampling::Yuv444, Order::Uv),
            b"NV42" => Self::SemiPlanar(Sampling::Yuv444, Order::Vu),
            b"YV12" | b"YM21" => Self::Yvu420,
            b"422P" | b"YM16" => Self::Yuv422,
            _ => return None,
        })
    }

    pub fn result(self) -> Format {
        match self {
            Self::Shuffle(format, _) => format,
            Self::SemiPlanar(Sampling::Yuv420, _) => Format::Nv12,
            Self::Yvu420 => Format::Yuv420,
            Self::Grey | Self::SemiPlanar(..) | Self::Yuv422 => Format::Yuyv,
        }
    }

    /// The length of a row and the number of rows, for each plane that the camera sends.
    pub fn planes(self, (width, height): (usize, usize)) -> Vec<(usize, usize)> {
        let luma = (width, height);
        match self {
            Self::Shuffle(format, _) => vec![(width * format.bytes_per_pixel(), height)],
            Self::Grey => vec![luma],
            Self::SemiPlanar(Sampling::Yuv420, _) => vec![luma, (width, height / 2)],
            Self::SemiPlanar(Sampling::Yuv422, _) => vec![luma, luma],
            Self::SemiPlanar(Sampling::Yuv444, _) => vec![luma, (width * 2, height)],
            Self::Yvu420 => vec![luma, (width / 2, height / 2), (width / 2, height / 2)],
            Self::Yuv422 => vec![luma, (width / 2, height), (width / 2, height)],
        }
    }

    /// Converts planes without padding.
    fn convert(self, planes: &[Vec<u8>], target: &mut [u8]) {
        let luma = planes[0].as_chunks::<2>().0;
        match self {
            Self::Shuffle(_, order) => {
                let groups = target.as_chunks_mut::<4>().0.iter_mut();
                for (to, from) in groups.zip(planes[0].as_chunks::<4>().0) {
                    *to = order.map(|index| from[index % 4]);
                }
            }
            Self::Grey => weave(luma, std::iter::repeat([NO_COLOUR; 2]), target),
            Self::SemiPlanar(Sampling::Yuv420, order) => {
                let (first, chroma) = target.split_at_mut(planes[0].len());
                first.copy_from_slice(&planes[0]);
                for (to, &from) in chroma.as_chunks_mut().0.iter_mut().zip(planes[1].as_chunks().0)
                {
                    *to = order.to_uv(from);
                }
            }
            Self::SemiPlanar(Sampling::Yuv422, order) => {
                weave(luma, planes[1].as_chunks().0.iter().map(|&it| order.to_uv(it)), target)
            }
            Self::SemiPlanar(Sampling::Yuv444, order) => {
                let mean = |&[a, b, c, d]: &[u8; 4]| order.to_uv([a.midpoint(c), b.midpoint(d)]);
                weave(luma, planes[1].as_chunks().0.iter().map(mean), target)
            }
            Self::Yvu420 => {
                let (first, chroma) = target.split_at_mut(planes[0].len());
                let (u, v) = chroma.split_at_mut(planes[2].len());
                for (to, from) in [(first, 0), (u, 2), (v, 1)] {
                    to[..planes[from].len()].copy_from_slice(&planes[from]);
                }
            }
            Self::Yuv422 => {
                weave(luma, planes[1].iter().zip(&planes[2]).map(|(&u, &v)| [u, v]), target)
            }
        }
    }
}

impl Order {
    fn to_uv(self, [first, second]: [u8; 2]) -> [u8; 2] {
        if self == Self::Uv { [first, second] } else { [second, first] }
    }
}

/// Writes YUYV.
fn weave(luma: &[[u8; 2]], chroma: impl Iterator<Item = [u8; 2]>, target: &mut [u8]) {
    for ((to, &[left, right]), [u, v]) in target.as_chunks_mut().0.iter_mut().zip(luma).zip(chroma)
    {
        *to = [left, u, right, v];
    }
}

pub struct Repacker {
    repack: Repack,
    /// For each plane, the piece of the driver's memory that has it, and where.
    sources: Vec<(usize, Rows)>,
    /// The planes in cached memory, as a driver's can be slow to read byte by byte.
    copies: Vec<Vec<u8>>,
}

impl Repacker {
    /// There is a stride for each plane, or one for planes that follow one another.
    pub fn new(repack: Repack, size: (u32, u32), strides: &[usize]) -> Result<Self, String> {
        if repack.result().is_yuv() && size.0 % 2 == 1 {
            return Err(format!("its width of {} is odd; give the camera an even `mode`", size.0));
        }
        let planes = repack.planes((size.0 as usize, size.1 as usize));
        if ![1, planes.len()].contains(&strides.len()) {
            return Err(format!("it has {} planes", strides.len()));
        }
        let (luma_len, mut end) = (planes[0].0, 0);
        let source = |(index, &(len, count)): (usize, &(usize, usize))| match *strides {
            [luma_stride] => {
                let stride = luma_stride.max(luma_len) * len / luma_len;
                let offset = end;
                end += stride * count;
                (0, Rows { offset, stride, len, count })
            }
            _ => (index, Rows { offset: 0, stride: strides[index].max(len), len, count }),
        };
        let sources = planes.iter().enumerate().map(source).collect();
        let copies = planes.iter().map(|(len, count)| vec![0; len * count]).collect();
        Ok(Self { repack, sources, copies })
    }

    /// `None` if a piece is too short.
    pub fn repack(&mut self, pieces: &[VolatileSlice], target: &mut [u8]) -> Option<()> {
        for (&(piece, from), copy) in self.sources.iter().zip(&mut self.copies) {
            let to = Rows { offset: 0, stride: from.len, ..from };
            planes::copy_rows(*pieces.get(piece)?, from, copy.as_mut_slice().into(), to)?;
        }
        self.repack.convert(&self.copies, target);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use dormer_pixels::Layout;

    use super::*;
    use crate::jpeg::tests::ffmpeg;

    const SIZE: (u32, u32) = (164, 90);
    const PADDING: usize = 12;

    /// A smooth picture in ffmpeg's format, after a filter.
    fn picture(format: &str, filter: &str) -> Vec<u8> {
        let source =
            format!("testsrc2=size={}x{},format=yuv444p,gblur=sigma=12,{filter}", SIZE.0, SIZE.1);
        ffmpeg(
            &["-f", "lavfi", "-i", &source],
            &format!("-frames:v 1 -pix_fmt {format} -f rawvideo"),
        )
    }

    /// Sends the bytes with padded rows, and returns what they are rearranged to.
    fn repacked(fourcc: &str, mut bytes: &[u8]) -> Vec<u8> {
        let repack = Repack::of(u32::from_le_bytes(fourcc.as_bytes().try_into().unwrap())).unwrap();
        let planes = repack.planes((SIZE.0 as usize, SIZE.1 as usize));
        let (mut pieces, mut strides) = (Vec::new(), Vec::new());
        for &(len, count) in &planes {
            let stride = len + PADDING * len / planes[0].0;
            let rows = bytes.split_off(..len * count).unwrap().chunks(len);
            pieces
                .push(Vec::from_iter(rows.flat_map(|row| [row, &vec![7; stride - len]].concat())));
            strides.push(stride);
        }
        if &fourcc[1..2] != "M" {
            (pieces, strides) = (vec![pieces.concat()], vec![strides[0]]);
        }
        let layout = Layout::packed(repack.result(), SIZE.0, SIZE.1);
        let (mut repacked, mut repacker) =
            (vec![0; layout.size()], Repacker::new(repack, SIZE, &strides).unwrap());
        let mut pieces: Vec<VolatileSlice> =
            pieces.iter_mut().map(|it| it.as_mut_slice().into()).collect();
        repacker.repack(&pieces, &mut repacked).unwrap();

        let last = pieces.last_mut().unwrap();
        *last = last.subslice(0, last.len() - 2 * PADDING - 1).unwrap();
        assert_eq!(
            repacker.repack(&pieces, &mut vec![0; layout.size()]),
            None,
            "{fourcc}, cut short"
        );

        repacked
    }

    #[test]
    fn every_format_is_rearranged_as_ffmpeg_does_it() {
        let (plain, grey) = ("null", "lutyuv=u=128:v=128");
        // ffmpeg lacks some orders, and gets them by swapping U and V.
        let cases = [
            ("YVYU", "yvyu422", plain, "yuyv422"),
            ("VYUY", "uyvy422", "swapuv", "yuyv422"),
            ("NV21 NM21", "nv21", plain, "nv12"),
            ("NV16 NM16", "nv16", plain, "yuyv422"),
            ("NV61 NM61", "nv16", "swapuv", "yuyv422"),
            ("NV24", "nv24", plain, "yuyv422"),
            ("NV42", "nv42", plain, "yuyv422"),
            ("YV12 YM21", "yuv420p", "swapuv", "yuv420p"),
            ("422P YM16", "yuv422p", plain, "yuyv422"),
            ("BX24 BA24 RGB4", "argb", plain, "bgra"),
            ("RX24 RA24", "abgr", plain, "bgra"),
            ("GREY", "yuv444p", grey, "yuyv422"),
        ];
        for (fourccs, format, filter, result) in cases {
            let expected = picture(result, if filter == grey { grey } else { plain });
            let bytes = match format {
                "nv16" => interleave_chroma(&picture("yuv422p", filter)),
                _ => picture(format, filter),
            };
            for fourcc in fourccs.split(' ') {
                let found = repacked(fourcc, &bytes);
                assert_eq!(found.len(), expected.len());
                // ffmpeg rounds chroma in another way for each format.
                let worst = found.iter().zip(&expected).map(|(a, b)| a.abs_diff(*b)).max().unwrap();
                assert!(worst <= 2, "{fourcc} is off by {worst}");
            }
        }
    }

    /// ffmpeg 5 cannot write NV16.
    fn interleave_chroma(planar: &[u8]) -> Vec<u8> {
        let (luma, chroma) = planar.split_at(planar.len() / 2);
        let (u, v) = chroma.split_at(chroma.len() / 2);
        luma.iter().chain(u.iter().zip(v).flat_map(|(u, v)| [u, v])).copied().collect()
    }
}
