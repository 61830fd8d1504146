//! What is known of a tile, and rules that pick tiles by it.

use serde::Deserialize;

/// A program chooses its own `app_id` and `ivi_id`. Nothing else here is the tile's own word.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    pub domain: Option<String>,
    pub unique_id: Option<String>,
    pub ivi_id: Option<u32>,
    pub app_id: Option<String>,
    pub camera: Option<String>,
}

/// Picks the tiles that have every property that it names.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a table, such as { domain = \"cluster\" }"
)]
pub struct Match {
    pub domain: Option<String>,
    pub unique_id: Option<String>,
    pub ivi_id: Option<u32>,
    pub app_id: Option<String>,
    pub camera: Option<String>,
}

impl Match {
    pub fn accepts(&self, tile: &Identity) -> bool {
        fn agrees<T: PartialEq>(wanted: &Option<T>, found: &Option<T>) -> bool {
            wanted.is_none() || wanted == found
        }
        // A guest's window must not get the place of a local program by taking its id.
        let may_be_posing = tile.domain.is_some() && self.domain.is_none() && self.app_id.is_some();
        !may_be_posing
            && agrees(&self.domain, &tile.domain)
            && agrees(&self.unique_id, &tile.unique_id)
            && agrees(&self.ivi_id, &tile.ivi_id)
            && agrees(&self.app_id, &tile.app_id)
            && agrees(&self.camera, &tile.camera)
    }
}
