//! Decides which of a frame's items go on which planes.
//!
//! Planes must never change what is in front. So an item gets one only if everything that overlaps
//! it from the front is on a plane that is known to be higher. Safety-critical slots are the front
//! of every frame, so this rule also keeps the cursor plane from covering one.

use dormer_layout::Rect;
use smithay::reexports::drm::control::PlaneType;
use smithay::utils::{Physical, Rectangle};

use crate::render::geometry::to_rectangle;

/// What the assignment needs to know of an item.
#[derive(Clone, Copy, Debug)]
pub struct Outline {
    pub area: Rect,
    pub is_opaque: bool,
    /// A black fill, which looks the same as no plane at all.
    pub is_black: bool,
    pub is_cursor: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Plane {
    pub kind: PlaneType,
    pub zpos: Option<i32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Assignment {
    /// None of it can be seen.
    Hidden,
    Composited,
    Plane(usize),
}

impl Plane {
    pub fn is_above(self, other: Self) -> bool {
        match self.zpos.zip(other.zpos) {
            Some((own, other)) if own != other => own > other,
            // KMS then promises no order among overlays.
            _ => self.rank() > other.rank(),
        }
    }

    pub fn rank(self) -> u8 {
        match self.kind {
            PlaneType::Primary => 0,
            PlaneType::Overlay => 1,
            PlaneType::Cursor => 2,
        }
    }
}

/// `items` go from back to front, and the first is the background. `planes` go from front to back,
/// and the last is the primary one. `try_on` adds an item to a plane, if KMS allows that.
pub fn assign(
    items: &[Outline],
    planes: &[Plane],
    mut try_on: impl FnMut(usize, usize) -> bool,
) -> Vec<Assignment> {
    let mut result = cull(items);
    for (index, item) in items.iter().enumerate().skip(1).rev() {
        if result[index] == Assignment::Hidden {
            continue;
        }
        let in_front = || items.iter().zip(&result).skip(index + 1);
        let keeps_order = |plane: Plane| {
            let overlapping =
                in_front().filter(|(it, _)| it.area.intersection(item.area).is_some());
            overlapping.into_iter().all(|(_, assignment)| match *assignment {
                Assignment::Hidden => true,
                Assignment::Composited => false,
                Assignment::Plane(other) => planes[other].is_above(plane),
            })
        };
        // It takes the place of the composited frame, so that frame must have nothing to show.
        let may_be_primary = item.is_opaque
            && in_front().all(|(_, assignment)| *assignment != Assignment::Composited)
            && (0..index).all(|it| result[it] == Assignment::Hidden || items[it].is_black);
        let suits = |plane: Plane| match plane.kind {
            PlaneType::Cursor => item.is_cursor,
            PlaneType::Overlay => !item.is_cursor,
            PlaneType::Primary => !item.is_cursor && may_be_primary,
        };
        // The primary plane first, as using it leaves nothing to composite.
        let mut order = (planes.len() - 1..planes.len()).chain(0..planes.len() - 1);
        let found = order.find(|&plane| {
            !result.contains(&Assignment::Plane(plane))
                && suits(planes[plane])
                && keeps_order(planes[plane])
                && try_on(index, plane)
        });
        if let Some(plane) = found {
            result[index] = Assignment::Plane(plane);
        }
    }
    result
}

/// Hides the items that are off the screen or behind opaque ones, and composites the rest.
fn cull(items: &[Outline]) -> Vec<Assignment> {
    let mut uncovered: Vec<Rectangle<i32, Physical>> = vec![to_rectangle(items[0].area)];
    let mut result = vec![Assignment::Hidden; items.len()];
    for (item, assignment) in items.iter().zip(&mut result).rev() {
        let area = to_rectangle(item.area);
        if uncovered.iter().any(|part| part.overlaps(area)) {
            *assignment = Assignment::Composited;
            if item.is_opaque {
                uncovered = Rectangle::subtract_rects_many_in_place(uncovered, [area]);
            }
        }
    }
    result
}

#[cfg(test)]
mod tests {
    use Assignment::{Composited, Hidden, Plane as On};
    use PlaneType::{Cursor, Overlay, Primary};
    use proptest::prelude::*;

    use super::*;

    /// Like vkms, which has no `zpos`.
    const UNORDERED: [Plane; 4] = [
        Plane { kind: Cursor, zpos: None },
        Plane { kind: Overlay, zpos: None },
        Plane { kind: Overlay, zpos: None },
        Plane { kind: Primary, zpos: None },
    ];

    fn ordered() -> [Plane; 4] {
        std::array::from_fn(|index| Plane { zpos: Some(3 - index as i32), ..UNORDERED[index] })
    }

    /// The screen is one row of 16 pixels.
    fn picture(x: i32, width: i32) -> Outline {
        let area = Rect { x, y: 0, width, height: 1 };
        Outline { area, is_opaque: true, is_black: false, is_cursor: false }
    }

    fn black() -> Outline {
        Outline { is_black: true, ..picture(0, 16) }
    }

    fn cursor(x: i32) -> Outline {
        Outline { is_opaque: false, is_cursor: true, ..picture(x, 2) }
    }

    #[test]
    fn a_full_screen_guest_keeps_the_primary_plane_under_the_cursor() {
        let items = [black(), picture(3, 4), picture(0, 16), cursor(5)];
        assert_eq!(assign(&items, &UNORDERED, |_, _| true), [Hidden, Hidden, On(3), On(0)]);
    }

    #[test]
    fn a_picture_that_kms_refuses_is_composited_with_all_that_it_overlaps() {
        let items = [black(), picture(0, 4), picture(8, 4), picture(2, 4)];
        let result = assign(&items, &ordered(), |item, _| item != 3);
        assert_eq!(result, [Composited, Composited, On(1), Composited]);
    }

    #[test]
    fn overlays_overlap_only_where_their_order_is_known() {
        let items = [picture(0, 16), picture(0, 4), picture(2, 4)];
        assert_eq!(assign(&items, &ordered(), |_, _| true), [Composited, On(2), On(1)]);
        assert_eq!(assign(&items, &UNORDERED, |_, _| true), [Composited, Composited, On(1)]);
    }

    #[test]
    fn the_cursor_leaves_its_plane_at_the_edge_of_a_slot_that_is_in_front_of_it() {
        let with_cursor_at = |x| {
            let items = [picture(0, 16), cursor(x), picture(8, 8)];
            assign(&items, &ordered(), |_, _| true)[1]
        };
        assert_eq!([6, 7, 8].map(with_cursor_at), [On(0), Composited, Hidden]);
    }

    fn any_item() -> impl Strategy<Value = Outline> {
        (-2..18, 1..17, 0..4).prop_map(|(x, width, kind)| match kind {
            0 => cursor(x),
            1 => Outline { is_black: true, ..picture(x, width) },
            _ => Outline { is_opaque: kind == 2, ..picture(x, width) },
        })
    }

    /// The items that colour pixel `x`, from the front, given their order from back to front.
    fn seen_at(items: &[Outline], order: &[usize], x: i32) -> Vec<usize> {
        let here = order.iter().rev().filter(|&&it| items[it].area.contains((x.into(), 0.0)));
        let mut seen = Vec::new();
        for &index in here.take_while(|&&it| !items[it].is_black) {
            seen.push(index);
            if items[index].is_opaque {
                break;
            }
        }
        seen
    }

    proptest! {
        #[test]
        fn planes_show_what_compositing_would(
            others in prop::collection::vec(any_item(), 0..7),
            is_black: bool,
            has_zpos: bool,
            refusals: u32,
            overlays_are_swapped: bool,
        ) {
            let items = [vec![Outline { is_black, ..black() }], others].concat();
            let planes = if has_zpos { ordered() } else { UNORDERED };
            let result = assign(&items, &planes, |item, plane| refusals >> (item * 4 + plane) & 1 == 0);

            let with = |wanted| (0..items.len()).filter(|&it| result[it] == wanted).collect::<Vec<_>>();
            let bottom = Some(with(On(3))).filter(|it| !it.is_empty()).unwrap_or(with(Composited));
            let overlays = if overlays_are_swapped && !has_zpos { [1, 2] } else { [2, 1] };
            let stacked = [bottom, with(On(overlays[0])), with(On(overlays[1])), with(On(0))].concat();
            let in_order = Vec::from_iter(0..items.len());
            for x in 0..16 {
                prop_assert_eq!(seen_at(&items, &stacked, x), seen_at(&items, &in_order, x));
            }
        }
    }
}
