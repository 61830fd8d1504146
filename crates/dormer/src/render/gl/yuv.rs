//! Turns YUV into RGB in a shader.
//!
//! The shader reads the picture's bytes out of a plain four-channel texture. Every driver can import
//! or upload one of those, and the matrix and range stay ours to choose.

use std::cell::OnceCell;

use anyhow::Result;
use dormer_pixels::{Format, Layout, Terms, View};
use smithay::backend::allocator::Fourcc;
use smithay::backend::renderer::gles::{
    GlesRenderer, GlesTexProgram, GlesTexture, Uniform, UniformName, UniformType,
};
use smithay::backend::renderer::{Offscreen, Texture};
use smithay::utils::Rectangle;

use super::unfiltered::draw_unfiltered;
use super::upload::clamp_to_edge;

const SHADER: &str = include_str!("../../../../../resources/shaders/yuv.frag");
const UNIFORMS: [(&str, UniformType); 4] = [
    ("sizes", UniformType::_4f),
    ("packing", UniformType::_1f),
    ("grey_terms", UniformType::_2f),
    ("chroma_terms", UniformType::_4f),
];

/// A YUV picture's bytes as pixels of four, a row for each stride. `None` for any other picture,
/// and where the bytes do not line up so.
pub fn as_bytes<'a>(view: &View<'a>) -> Option<View<'a>> {
    let layout @ Layout { format, width, stride, offset, .. } = view.layout();
    if !format.is_yuv() || width % 2 != 0 || (stride | offset) % 4 != 0 {
        return None;
    }
    let (width, rows) = (stride / 4, (layout.size() - offset).div_ceil(stride));
    let packed = Layout::packed(Format::Argb8888, width.try_into().ok()?, rows.try_into().ok()?);
    view.reinterpret(Layout { offset, ..packed }).ok()
}

#[derive(Default)]
pub struct Converter {
    /// Compiled at its first use, which most sessions never make.
    program: OnceCell<GlesTexProgram>,
}

impl Converter {
    /// Draws the picture whose `bytes` these are into `reusable`, or else into a new texture.
    pub fn convert(
        &self,
        renderer: &mut GlesRenderer,
        bytes: &GlesTexture,
        layout: Layout,
        reusable: Option<GlesTexture>,
    ) -> Result<GlesTexture> {
        let program = match self.program.get() {
            Some(program) => program,
            None => {
                let names = UNIFORMS.map(|(name, kind)| UniformName::new(name, kind));
                let program = renderer.compile_custom_texture_shader(SHADER, &names)?;
                self.program.get_or_init(|| program)
            }
        };
        let size = (layout.width as i32, layout.height as i32);
        let mut texture = match reusable.filter(|reusable| reusable.size() == size.into()) {
            Some(reusable) => reusable,
            None => {
                let texture = renderer.create_buffer(Fourcc::Abgr8888, size.into())?;
                clamp_to_edge(renderer, &texture)?;
                texture
            }
        };

        draw(renderer, program, bytes, layout, &mut texture)?;
        Ok(texture)
    }
}

fn draw(
    renderer: &mut GlesRenderer,
    program: &GlesTexProgram,
    bytes: &GlesTexture,
    Layout { format, width, height, encoding, .. }: Layout,
    texture: &mut GlesTexture,
) -> Result<()> {
    let packing: f32 = match format {
        Format::Yuyv => 0.0,
        Format::Uyvy => 1.0,
        Format::Nv12 => 2.0,
        _ => 3.0,
    };
    let Terms { black, luma, red_v, green_u, green_v, blue_u } = encoding.terms();
    let uniforms = [
        Uniform::new("sizes", [width, height, bytes.width(), bytes.height()].map(|it| it as f32)),
        Uniform::new("packing", packing),
        Uniform::new("grey_terms", [black / 255.0, luma]),
        Uniform::new("chroma_terms", [red_v, green_u, green_v, blue_u]),
    ];

    let whole = Rectangle::from_size(bytes.size());
    Ok(draw_unfiltered(renderer, bytes, whole, texture, Some(program), &uniforms)?)
}
