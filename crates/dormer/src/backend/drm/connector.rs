//! A card's connectors, and which CRTC drives each.

use std::io;

use dormer_layout::Rotation;
use smithay::backend::drm::DrmDevice;
use smithay::reexports::drm::control::{Device, connector, crtc};

use super::properties::Properties;

const LINK_GOOD: u64 = 0;

pub struct Connector {
    pub name: String,
    pub info: connector::Info,
    /// The CRTCs that can drive it: the one that does now, and then the rest in the card's order.
    pub crtcs: Vec<crtc::Handle>,
    pub current_crtc: Option<crtc::Handle>,
    /// The turn that makes a picture upright on a panel that is mounted turned.
    pub orientation: Rotation,
    properties: Properties,
}

impl Connector {
    /// Probes every connector, and returns them in the card's order.
    pub fn scan(card: &DrmDevice) -> io::Result<Vec<Self>> {
        let resources = card.resource_handles()?;
        // A dock's connectors can vanish at any moment.
        let all = resources.connectors().iter().flat_map(|&it| card.get_connector(it, true));
        let describe = |info: connector::Info| {
            let encoders = info.encoders().iter().flat_map(|&it| card.get_encoder(it));
            let mut crtcs: Vec<_> =
                encoders.flat_map(|it| resources.filter_crtcs(it.possible_crtcs())).collect();
            let current_crtc =
                info.current_encoder().and_then(|it| card.get_encoder(it).ok()?.crtc());
            crtcs.sort_by_key(|&crtc| (Some(crtc) != current_crtc, u32::from(crtc)));
            crtcs.dedup();
            let properties = Properties::of(card, info.handle());
            // The kernel names the side of the panel that is at the top of the casing.
            let orientation = match properties.value("panel orientation") {
                Some(1) => Rotation::Half,
                Some(2) => Rotation::ThreeQuarters,
                Some(3) => Rotation::Quarter,
                _ => Rotation::None,
            };
            let name = format!("{}-{}", info.interface().as_str(), info.interface_id());
            Self { name, info, crtcs, current_crtc, orientation, properties }
        };
        Ok(all.map(describe).collect())
    }

    pub fn is_connected(&self) -> bool {
        self.info.state() == connector::State::Connected
    }

    /// Whether it is a headset or the like, on which no desktop belongs.
    pub fn is_non_desktop(&self) -> bool {
        self.properties.value("non-desktop") == Some(1)
    }

    /// After its link has failed, a DisplayPort sink gets no pixels until `link-status` is written
    /// as good. That write sets the mode again.
    pub fn retrain_if_bad(&self, card: &DrmDevice) {
        let status = self.properties.get("link-status");
        if let Some((property, _)) = status.filter(|&(_, status)| status != LINK_GOOD) {
            match card.set_property(self.info.handle(), property, LINK_GOOD) {
                Ok(()) => tracing::info!("retrained the link to {}", self.name),
                Err(error) => tracing::warn!("cannot retrain the link to {}: {error}", self.name),
            }
        }
    }
}

/// Gives as many connectors as possible one of their `possible` CRTCs, and earlier ones first.
pub fn match_crtcs<Crtc: Copy + Eq>(possible: &[Vec<Crtc>]) -> Vec<Option<Crtc>> {
    let mut matched = vec![None; possible.len()];
    for connector in 0..possible.len() {
        augment(possible, &mut matched, connector, &mut Vec::new());
    }
    matched
}

/// Finds the connector a free CRTC, or else one whose holder can move to another.
fn augment<Crtc: Copy + Eq>(
    possible: &[Vec<Crtc>],
    matched: &mut [Option<Crtc>],
    connector: usize,
    tried: &mut Vec<Crtc>,
) -> bool {
    let mut crtcs = possible[connector].clone();
    crtcs.sort_by_key(|&crtc| matched.contains(&Some(crtc)));
    for crtc in crtcs {
        if tried.contains(&crtc) {
            continue;
        }
        tried.push(crtc);
        let holder = matched.iter().position(|&it| it == Some(crtc));
        if holder.is_none_or(|holder| augment(possible, matched, holder, tried)) {
            matched[connector] = Some(crtc);
            return true;
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::match_crtcs;

    #[test]
    fn crtcs_are_dealt_in_order_and_the_last_connector_goes_without() {
        let possible = [vec!['a', 'b'], vec!['a', 'b'], vec!['a', 'b']];
        assert_eq!(match_crtcs(&possible), [Some('a'), Some('b'), None]);
    }

    #[test]
    fn a_connector_leaves_a_crtc_to_one_that_has_no_other() {
        let possible = [vec!['a', 'b'], vec!['b', 'c'], vec!['a']];
        assert_eq!(match_crtcs(&possible), [Some('b'), Some('c'), Some('a')]);
    }
}
