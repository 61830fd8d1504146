//! Turns the bytes that a driver delivers into a picture.

use std::sync::Arc;

use dormer_pixels::{Format, Layout};
use vm_memory::VolatileSlice;

use super::repack::{Repack, Repacker};
use crate::mode::frame_format;
use crate::planes::{self, Rows};
use crate::{Mode, jpeg};
use dormer_base::{BufferPool, PrivateMapping};

pub const TOO_SHORT: &str = "its frames are shorter than their format";

enum Packing {
    Contiguous(Layout),
    /// Each plane has its own memory and stride.
    Separate(Vec<usize>),
    Jpeg(jpeg::Decoder),
    Repacked(Repacker),
}

pub struct Unpacker {
    packing: Packing,
    packed: Layout,
    pool: BufferPool,
}

impl Unpacker {
    pub fn new(mode: &Mode, strides: &[usize]) -> Result<Self, String> {
        let repack = Repack::of(mode.fourcc);
        let format = frame_format(mode.fourcc);
        let packed = Layout::packed(format.unwrap_or(Format::Xrgb8888), mode.width, mode.height);
        let packed = Layout { encoding: mode.encoding, ..packed };
        packed.check(usize::MAX).map_err(|error| error.to_string())?;

        let size = (mode.width, mode.height);
        let repacker = repack.map(|repack| Repacker::new(repack, size, strides)).transpose()?;
        if let Some(packing) = repacker.map(Packing::Repacked) {
            return Ok(Self { packing, packed, pool: BufferPool::new(packed.size()) });
        }
        let packing = match (format, strides) {
            (None, _) if mode.width.max(mode.height) > jpeg::MAX_SIDE => {
                return Err(format!("JPEG may have {} pixels a side", jpeg::MAX_SIDE));
            }
            (None, [_]) => Packing::Jpeg(jpeg::Decoder::default()),
            // Some drivers leave the stride at zero.
            (Some(_), &[stride]) => {
                Packing::Contiguous(Layout { stride: stride.max(packed.stride), ..packed })
            }
            _ if strides.len() == packed.planes().count() => Packing::Separate(strides.to_vec()),
            _ => return Err(format!("it has {} planes", strides.len())),
        };
        Ok(Self { packing, packed, pool: BufferPool::new(packed.size()) })
    }

    /// The layout of frames that can be read where they are, or why they cannot.
    pub fn in_place(&self) -> Result<Layout, &'static str> {
        match self.packing {
            Packing::Contiguous(layout) => Ok(layout),
            Packing::Separate(_) => Err("the camera keeps each plane in a buffer of its own"),
            Packing::Jpeg(_) => Err("the camera sends JPEG"),
            Packing::Repacked(_) => Err("the camera's format has to be rearranged"),
        }
    }

    /// Copies or decodes a frame into memory of our own.
    pub fn unpack(
        &mut self,
        pieces: &[VolatileSlice],
    ) -> Result<(Arc<PrivateMapping>, Layout), &'static str> {
        let (packed, area) = (self.packed, self.packed.area());
        let first = *pieces.first().ok_or(TOO_SHORT)?;
        let memory = self.pool.fill(|target, _| match &mut self.packing {
            Packing::Contiguous(layout) => {
                planes::copy((first, *layout), (target.into(), packed), area).ok_or(TOO_SHORT)
            }
            Packing::Separate(strides) => {
                let target = target.into();
                let copied = planes::rows(packed, area).enumerate().try_for_each(|(plane, to)| {
                    let from = Rows { offset: 0, stride: strides[plane].max(to.len), ..to };
                    planes::copy_rows(*pieces.get(plane)?, from, target, to)
                });
                copied.ok_or(TOO_SHORT)
            }
            Packing::Jpeg(decoder) => decoder.decode(first, target, packed),
            Packing::Repacked(repacker) => repacker.repack(pieces, target).ok_or(TOO_SHORT),
        })?;
        Ok((memory, packed))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::colour::Colour;

    fn unpack(fourcc: &[u8; 4], planes: &[(usize, &[u8])]) -> Result<Vec<u8>, &'static str> {
        let mode = Colour::default().mode(u32::from_le_bytes(*fourcc), (2, 2), Duration::ZERO);
        let (strides, mut pieces): (Vec<_>, Vec<_>) =
            planes.iter().map(|&(stride, bytes)| (stride, bytes.to_vec())).unzip();
        let pieces: Vec<_> = pieces.iter_mut().map(|piece| piece.as_mut_slice().into()).collect();
        let (memory, layout) = Unpacker::new(&mode, &strides).unwrap().unpack(&pieces)?;
        let mut bytes = vec![0; layout.size()];
        memory.bytes().copy_to(&mut bytes);
        Ok(bytes)
    }

    #[test]
    fn separate_planes_are_joined_without_their_padding() {
        let luma: (usize, &[u8]) = (3, &[1, 2, 0, 3, 4]);
        assert_eq!(unpack(b"NM12", &[luma, (8, &[5, 6])]).unwrap(), [1, 2, 3, 4, 5, 6]);
        assert_eq!(unpack(b"YM12", &[luma, (4, &[5]), (2, &[6])]).unwrap(), [1, 2, 3, 4, 5, 6]);
    }

    #[test]
    fn a_short_plane_drops_the_frame() {
        assert_eq!(unpack(b"NM12", &[(2, &[1, 2, 3, 4]), (2, &[5])]), Err(TOO_SHORT));
        assert_eq!(unpack(b"NV12", &[(2, &[1, 2, 3, 4, 5])]), Err(TOO_SHORT));
    }
}
