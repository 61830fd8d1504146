//! Where a camera's frames go.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use dormer_capture::Output;
use dormer_pixels::{Format, Layout};
use dormer_protocol::cameraif::{self, BufLayout, Config};

const V4L2_MAJOR: u32 = 81;

pub enum Sink {
    Raw(File),
    Y4m(File, Layout),
    V4l2(Box<Output>),
}

impl Sink {
    pub fn open(path: &Path, config: Config, buffer: BufLayout, raw: bool) -> anyhow::Result<Self> {
        let (shape, stride) = (config.shape, buffer.plane_stride[0] as usize);
        let layout = Format::from_v4l2(shape.pixel_format)
            .map(|format| Layout::packed(format, shape.width, shape.height))
            .filter(|layout| (layout.stride, layout.size()) == (stride, buffer.size as usize));
        let layout = layout.with_context(|| format!("{shape} can be written with --raw only"));

        let is_v4l2 = |node: fs::Metadata| {
            node.file_type().is_char_device() && rustix::fs::major(node.rdev()) == V4L2_MAJOR
        };
        if fs::metadata(path).is_ok_and(is_v4l2) {
            return Ok(Self::V4l2(Box::new(Output::open(path, layout?, config.rate.hertz())?)));
        } else if raw {
            return create(path).map(Self::Raw);
        }
        let layout = layout?;
        let header = y4m_header(layout, config)?;
        let mut file = create(path)?;
        file.write_all(header.as_bytes())?;
        Ok(Self::Y4m(file, layout))
    }

    pub fn write(&mut self, frame: &[u8]) -> io::Result<()> {
        match self {
            Self::Raw(file) => file.write_all(frame),
            Self::Y4m(file, layout) => file.write_all(&y4m_frame(*layout, frame)),
            Self::V4l2(output) => output.write(frame),
        }
    }
}

fn create(path: &Path) -> anyhow::Result<File> {
    if path == "-" {
        let is_terminal = io::stdout().is_terminal();
        ensure!(!is_terminal, "frames are not for a terminal; pipe them to a program");
        return Ok(io::stdout().as_fd().try_clone_to_owned()?.into());
    }
    // Or a missing loopback device would become a file that fills the memory.
    let is_absent_node = path.parent() == Some(Path::new("/dev")) && !path.exists();
    ensure!(!is_absent_node, "there is no {}; load v4l2loopback", path.display());
    File::create(path).with_context(|| format!("cannot write {}", path.display()))
}

fn y4m_header(layout: Layout, config: Config) -> anyhow::Result<String> {
    let Layout { format, width, height, .. } = layout;
    let chroma = match format {
        Format::Yuyv | Format::Uyvy if width.is_multiple_of(2) => "422",
        Format::Nv12 | Format::Yuv420 => "420jpeg",
        _ => bail!("Y4M cannot hold {}; choose a YUV format, or --raw", config.shape),
    };
    let is_full = config.quantization == cameraif::QUANTIZATION_FULL_RANGE;
    let range = if is_full { "FULL" } else { "LIMITED" };
    let rate = format!("{}:{}", config.rate.numer, config.rate.denom);
    Ok(format!("YUV4MPEG2 W{width} H{height} F{rate} Ip A1:1 C{chroma} XCOLORRANGE={range}\n"))
}

/// Y4M has a plane each for Y, U and V.
fn y4m_frame(layout: Layout, frame: &[u8]) -> Vec<u8> {
    let (luma, end) = (layout.stride * layout.height as usize, frame.len());
    let planes = match layout.format {
        Format::Yuyv => vec![(0..end, 2), (1..end, 4), (3..end, 4)],
        Format::Uyvy => vec![(1..end, 2), (0..end, 4), (2..end, 4)],
        Format::Nv12 => vec![(0..luma, 1), (luma..end, 2), (luma + 1..end, 2)],
        _ => vec![(0..end, 1)],
    };
    let mut bytes = b"FRAME\n".to_vec();
    for (range, step) in planes {
        bytes.extend(frame.get(range).unwrap_or_default().iter().step_by(step));
    }
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn y4m_frames_are_planar_whatever_the_format() {
        let planar = |format, frame: &[u8]| y4m_frame(Layout::packed(format, 2, 2), frame);
        assert_eq!(planar(Format::Yuyv, b"aUbVcudv"), b"FRAME\nabcdUuVv");
        assert_eq!(planar(Format::Uyvy, b"UaVbucvd"), b"FRAME\nabcdUuVv");
        assert_eq!(planar(Format::Yuv420, b"abcdUV"), b"FRAME\nabcdUV");
        let wide = Layout::packed(Format::Nv12, 4, 2);
        assert_eq!(y4m_frame(wide, b"abcdefghUVuv"), b"FRAME\nabcdefghUuVv");
    }
}
