//! Splits a render list into layers for planes, and a rest to composite.

use anyhow::Result;
use dormer_layout::{Projection, Rect, Rotation};
use smithay::backend::drm::PlaneInfo;
use smithay::backend::renderer::Color32F;
use smithay::reexports::drm::control::PlaneType;

use super::Monitor;
use super::assign::{Assignment, Outline, assign};
use super::cursor::CursorBuffers;
use super::planes::{Layer, stacking};
use super::scanout::Scanout;
use super::swapchain::Swapchain;
use crate::render::geometry::to_rectangle;
use crate::render::{Item, RenderList};

impl Monitor {
    /// Returns the layers that passed a test commit, and the items that they leave to composite.
    pub(super) fn split<'a>(
        &mut self,
        list: &RenderList<'a>,
        rotation: Rotation,
    ) -> Result<(Vec<Layer>, RenderList<'a>)> {
        let target = Rect::from_size(self.swapchain.size.into());
        let screen = Rect::from_size(rotation.turn_size(target.size()));
        let to_buffer = Projection { source: screen, rotation, target };
        let scanouts: Vec<_> = list.items.iter().map(|item| Scanout::of(item, rotation)).collect();
        let background = outline(&Item::fill(screen, list.background), false, None);
        let mut outlines = vec![background];
        for (index, (item, scanout)) in list.items.iter().zip(&scanouts).enumerate() {
            outlines.push(outline(item, list.cursor == Some(index), scanout.as_ref()));
        }

        let planes: Vec<_> = self.planes.all.iter().map(stacking).collect();
        let mut layers = Vec::new();
        self.planes.begin_tests();
        let assignments = assign(&outlines, &planes, |outline, plane| {
            let (item, scanout) = (&list.items[outline - 1], scanouts[outline - 1].as_ref());
            let layer = match (planes[plane].kind, scanout) {
                (PlaneType::Cursor, _) => self.cursor_layer(item, plane, &to_buffer),
                (_, Some(scanout)) => self.scanout_layer(scanout, plane, &to_buffer),
                (_, None) => None,
            };
            layer.is_some_and(|layer| self.add_if_allowed(&mut layers, layer))
        });

        let on_cursor_plane = layers.iter_mut().find(|layer| layer.kind == PlaneType::Cursor);
        if let (Some(layer), Some(index), Some(Some(buffers))) =
            (on_cursor_plane, list.cursor, &mut self.cursor)
        {
            buffers.draw(&list.items[index], outlines[index + 1].area, rotation)?;
            layer.framebuffer = buffers.swapchain.newest();
        }
        let rest = list.items.iter().zip(&assignments[1..]);
        let rest =
            rest.filter(|(_, it)| **it == Assignment::Composited).map(|(item, _)| item.clone());
        Ok((layers, RenderList::new(rest.collect(), list.background)))
    }

    /// The layer for the composited frame.
    pub(super) fn primary_layer(&self) -> Option<Layer> {
        let whole = Rect::from_size(self.swapchain.size.into());
        self.own_layer(self.planes.all.last()?, &self.swapchain, whole)
    }

    fn add_if_allowed(&mut self, layers: &mut Vec<Layer>, layer: Layer) -> bool {
        let needs_primary = layer.kind != PlaneType::Primary;
        let (plane, encoding) =
            (layer.claim.plane(), layer.scanout.as_ref().and_then(|it| it.encoding));
        let count = layers.len() + 1;
        layers.push(layer);
        layers.extend(self.primary_layer().filter(|_| needs_primary));
        let is_allowed = self.planes.test(layers)
            && encoding.is_none_or(|it| self.planes.select_encoding(plane, it));
        layers.truncate(count - usize::from(!is_allowed));
        is_allowed
    }

    fn cursor_layer(&mut self, item: &Item, plane: usize, to_buffer: &Projection) -> Option<Layer> {
        self.cursor.get_or_insert_with(|| CursorBuffers::new(&self.device, self.cursor_size).ok());
        let buffers = self.cursor.as_ref()?.as_ref()?;
        let area = buffers.area_for(item, to_buffer.rotation)?;
        self.own_layer(&self.planes.all[plane], &buffers.swapchain, to_buffer.project(area))
    }

    fn own_layer(&self, plane: &PlaneInfo, swapchain: &Swapchain, target: Rect) -> Option<Layer> {
        Some(Layer {
            claim: self.planes.surface.claim_plane(plane.handle)?,
            kind: plane.type_,
            framebuffer: swapchain.newest(),
            source: to_rectangle(Rect::from_size(swapchain.size.into())).to_f64(),
            target: to_rectangle(target),
            scanout: None,
        })
    }

    fn scanout_layer(
        &mut self,
        scanout: &Scanout,
        plane: usize,
        to_buffer: &Projection,
    ) -> Option<Layer> {
        let PlaneInfo { handle, type_: kind, ref formats, .. } = self.planes.all[plane];
        formats.iter().find(|format| format.code == scanout.format.code)?;
        let claim = self.planes.surface.claim_plane(handle)?;
        let Scanout { key, format, source, target, .. } = scanout;
        let framebuffer = self.imports.get(&self.device, key, *format, || scanout.dmabuf())?;
        let (source, target) = (*source, to_rectangle(to_buffer.project(*target)));
        Some(Layer { claim, kind, framebuffer, source, target, scanout: Some(scanout.clone()) })
    }
}

fn outline(item: &Item, is_cursor: bool, scanout: Option<&Scanout>) -> Outline {
    let (is_opaque, is_black) = match item {
        Item::Fill { colour, .. } => (colour.is_opaque(), *colour == Color32F::BLACK),
        Item::Picture(picture) => (picture.is_opaque(), false),
        _ => (scanout.is_some_and(|scanout| scanout.is_opaque), false),
    };
    let area = scanout.map(|scanout| scanout.target).or_else(|| item.area());
    Outline { area: area.unwrap_or_default(), is_opaque, is_black, is_cursor }
}
