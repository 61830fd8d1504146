//! A changing picture that is not a Wayland surface.

use std::rc::{Rc, Weak};

use dormer_pixels::{Damage, Picture};
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::utils::DamageBag;
use smithay::utils::Buffer;

use super::geometry::signed;

/// The newest picture, with the identity and the damage history by which renderers track it.
pub struct Stream {
    id: Rc<Id>,
    picture: Option<Picture>,
    /// Measured from the corner of the picture's crop.
    pub damage: DamageBag<i32, Buffer>,
}

impl Default for Stream {
    fn default() -> Self {
        Self { id: Id::new().into(), picture: None, damage: DamageBag::default() }
    }
}

impl Stream {
    pub fn id(&self) -> &Id {
        &self.id
    }

    /// Lets a cache see when the stream has gone.
    pub(super) fn downgrade(&self) -> Weak<Id> {
        Rc::downgrade(&self.id)
    }

    pub fn picture(&self) -> Option<&Picture> {
        self.picture.as_ref()
    }

    pub fn show(&mut self, picture: Option<Picture>, damage: &Damage) {
        self.damage.add(damage.rects().iter().copied().map(signed));
        self.picture = picture;
    }

    /// Replaces the buffer, and reports no damage.
    pub fn swap(&mut self, picture: Option<Picture>) {
        self.picture = picture;
    }
}
