//! The list of items that makes up a frame. Both renderers turn it into smithay's render elements.

use anyhow::Result;
use dormer_layout::{Projection, Rect};
use dormer_pixels::Picture;
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::element::memory::{
    MemoryRenderBuffer, MemoryRenderBufferRenderElement,
};
use smithay::backend::renderer::element::solid::SolidColorRenderElement;
use smithay::backend::renderer::element::{Id, Kind, RenderElement, Wrap};
use smithay::backend::renderer::utils::CommitCounter;
use smithay::backend::renderer::{Color32F, ImportMem, Renderer};
use smithay::reexports::wayland_server::protocol::wl_surface::WlSurface;
use smithay::wayland::compositor::SurfaceData;
use smithay::wayland::dmabuf::get_dmabuf;

use super::budget::Budget;
use super::geometry::to_rectangle;
use super::picture::PictureElement;
use super::surface::{DrawSurface, Part, SurfaceElement, Tree};
use super::{BufferRef, Drawn, Stream, surface_tree};

/// Once a confined program's surfaces have covered its place this many times, no more are drawn.
const CONFINED_LAYERS_MAX: i64 = 2;

pub struct RenderList<'a> {
    /// From back to front.
    pub items: Vec<Item<'a>>,
    pub background: Color32F,
    /// The index of the item that is the cursor.
    pub cursor: Option<usize>,
}

/// An `id` stays the same from frame to frame for as long as the item is the same thing.
#[derive(Clone)]
pub enum Item<'a> {
    Picture(PictureItem<'a>),
    /// A Wayland surface, with its subsurfaces.
    Tree {
        root: WlSurface,
        projection: Projection,
        opacity: f32,
        /// Whether its program is untrusted, so that its layers are limited.
        is_confined: bool,
        /// Whether its popups are drawn with it, and so are cut to its place.
        has_popups: bool,
    },
    /// Something that we drew ourselves, pixel for pixel.
    Sprite {
        buffer: MemoryRenderBuffer,
        rect: Rect,
    },
    Fill {
        id: Id,
        colour: Color32F,
        rect: Rect,
    },
}

#[derive(Clone)]
pub struct PictureItem<'a> {
    pub id: Id,
    pub picture: &'a Picture,
    pub stream: &'a Stream,
    /// Its source is measured from the corner of the picture's crop.
    pub projection: Projection,
    pub opacity: f32,
    /// Whether the picture's own alpha counts. It is premultiplied, as in KMS.
    pub blend: bool,
}

smithay::render_elements! {
    pub Element<R, P, S> where R: ImportMem;
    Picture = Wrap<P>,
    Surface = Wrap<S>,
    Sprite = MemoryRenderBufferRenderElement<R>,
    Fill = SolidColorRenderElement,
}

impl Item<'_> {
    pub fn fill(rect: Rect, colour: Color32F) -> Self {
        Self::Fill { id: Id::new(), colour, rect }
    }

    /// The part of the output outside which it draws nothing.
    pub fn area(&self) -> Option<Rect> {
        match self {
            Self::Picture(item) => Some(item.projection.target),
            Self::Tree { root, projection, .. } => {
                let shown = surface_tree::extent(root).intersection(projection.source)?;
                projection.project(shown).intersection(projection.target)
            }
            Self::Sprite { rect, .. } | Self::Fill { rect, .. } => Some(*rect),
        }
    }
}

impl PictureItem<'_> {
    pub fn is_opaque(&self) -> bool {
        self.opacity >= 1.0 && !self.blend
    }
}

impl<'a> RenderList<'a> {
    pub fn new(items: Vec<Item<'a>>, background: Color32F) -> Self {
        Self { items, background, cursor: None }
    }
}

type ListElement<'a, R, S> = Element<R, PictureElement<'a, S>, SurfaceElement<R>>;

impl RenderList<'_> {
    /// The dma-bufs that its Wayland surfaces show.
    pub(super) fn client_dmabufs(&self) -> Vec<BufferRef> {
        let buffers = self.items.iter().flat_map(|item| match item {
            Item::Tree { root, .. } => surface_tree::buffers(root),
            _ => Vec::new(),
        });
        let dmabufs = buffers.filter(|buffer| get_dmabuf(buffer).is_ok());
        dmabufs.map(|buffer| Box::new(buffer) as BufferRef).collect()
    }

    /// Lists what to draw, from front to back. `source` gives a picture in the renderer's form,
    /// and `import` a surface's buffer.
    pub(super) fn elements<'a, R, S>(
        &'a self,
        renderer: &mut R,
        tracker: &OutputDamageTracker,
        mut source: impl FnMut(&mut R, &PictureItem) -> Result<S>,
        mut import: impl FnMut(&mut R, &SurfaceData, &Part) -> Result<R::Pixels>,
    ) -> Result<Vec<ListElement<'a, R, S>>>
    where
        R: Renderer<TextureId: Clone + Send + 'static, Error: Send + Sync + 'static>
            + ImportMem
            + DrawSurface,
        PictureElement<'a, S>: RenderElement<R>,
    {
        let (mut elements, kind) = (Vec::new(), Kind::Unspecified);
        let (size, _, transform) = tracker.mode().try_into()?;
        let budget = &mut Budget::new(size, transform);
        for item in self.items.iter().rev() {
            match item {
                Item::Picture(item) => match source(renderer, item) {
                    Ok(source) => {
                        elements.push(Element::Picture(PictureElement { item, source }.into()));
                    }
                    // One picture that the renderer cannot take must not stop the others.
                    Err(error) => tracing::debug!("leaving out a picture: {error:#}"),
                },
                &Item::Tree { ref root, projection, opacity, is_confined, has_popups } => {
                    let confined_room = CONFINED_LAYERS_MAX * projection.target.area();
                    let room = if is_confined { confined_room } else { i64::MAX };
                    let mut tree = Tree { projection, opacity, room, budget };
                    let surfaces = surface_tree::with_popups(root).into_iter();
                    for (surface, at) in surfaces.filter(|(it, _)| has_popups || it == root) {
                        let parts =
                            tree.elements(&surface, at, |it, part| import(renderer, it, part));
                        elements.extend(parts.into_iter().map(|it| Element::Surface(it.into())));
                    }
                }
                Item::Sprite { buffer, rect } => {
                    let at = (f64::from(rect.x), f64::from(rect.y));
                    let sprite = MemoryRenderBufferRenderElement::from_buffer(
                        renderer, at, buffer, None, None, None, kind,
                    );
                    elements.push(Element::Sprite(sprite?));
                }
                Item::Fill { id, colour, rect } => {
                    let (rect, commit) = (to_rectangle(*rect), CommitCounter::default());
                    let fill =
                        SolidColorRenderElement::new(id.clone(), rect, commit, *colour, kind);
                    elements.push(Element::Fill(fill));
                }
            }
        }
        Ok(elements)
    }

    pub(super) fn render<R: Renderer<Error: Send + Sync + 'static>>(
        &self,
        renderer: &mut R,
        target: &mut R::Framebuffer<'_>,
        age: usize,
        tracker: &mut OutputDamageTracker,
        elements: &[impl RenderElement<R>],
    ) -> Result<Option<Drawn>> {
        let (size, _, transform) = tracker.mode().try_into()?;
        let result = tracker.render_output(renderer, target, age, elements, self.background)?;
        // KMS wants the damage in the buffer's own directions.
        let upright = transform.transform_size(size);
        let turn = |&area| transform.invert().transform_rect_in(area, &upright);
        let damage = result.damage.map(|damage| damage.iter().map(turn).collect());
        Ok(damage.map(|damage| Drawn { damage, fence: result.sync }))
    }
}
