//! A stream's picture as smithay's damage tracker sees it.

use smithay::backend::renderer::element::{Element, Id};
use smithay::backend::renderer::utils::{CommitCounter, DamageSet, OpaqueRegions};
use smithay::utils::{Buffer, Physical, Rectangle, Scale, Transform};

use super::PictureItem;
use super::geometry::{project_damage, to_rect, to_rectangle, to_transform};

pub struct PictureElement<'a, S> {
    pub item: &'a PictureItem<'a>,
    /// The pixels, in the renderer's form.
    pub source: S,
}

impl<S> PictureElement<'_, S> {
    fn whole(&self) -> [Rectangle<i32, Physical>; 1] {
        [Rectangle::from_size(self.item.projection.target.size().into())]
    }
}

impl<S> Element for PictureElement<'_, S> {
    fn id(&self) -> &Id {
        &self.item.id
    }

    fn current_commit(&self) -> CommitCounter {
        self.item.stream.damage.current_commit()
    }

    fn src(&self) -> Rectangle<f64, Buffer> {
        to_rectangle(self.item.projection.source).to_f64()
    }

    fn geometry(&self, _: Scale<f64>) -> Rectangle<i32, Physical> {
        to_rectangle(self.item.projection.target)
    }

    fn transform(&self) -> Transform {
        let turn = to_transform(self.item.projection.rotation);
        // smithay's flipped transforms turn first, and so the other way.
        if self.item.picture.is_mirrored { Transform::Flipped + turn.invert() } else { turn }
    }

    fn alpha(&self) -> f32 {
        self.item.opacity
    }

    fn damage_since(
        &self,
        _: Scale<f64>,
        commit: Option<CommitCounter>,
    ) -> DamageSet<i32, Physical> {
        let Some(damage) = self.item.stream.damage.damage_since(commit) else {
            return DamageSet::from_slice(&self.whole());
        };
        let projection = &self.item.projection;
        let project = |area| project_damage(projection, to_rect(area), projection.target);
        damage.into_iter().filter_map(project).collect()
    }

    fn opaque_regions(&self, _: Scale<f64>) -> OpaqueRegions<i32, Physical> {
        self.whole().into_iter().filter(|_| self.item.is_opaque()).collect()
    }
}
