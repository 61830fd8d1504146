//! The `[guests]` section.

use serde::Deserialize;

use crate::values::between;

/// Each guest's budget.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
pub struct Guests {
    #[serde(deserialize_with = "between::<_, 1, 4096>")]
    pub max_buffers: u32,
    #[serde(deserialize_with = "between::<_, 1, 65536>")]
    pub max_memory_mib: u32,
    #[serde(deserialize_with = "between::<_, 1, 256>")]
    pub max_connectors: u32,
    #[serde(deserialize_with = "between::<_, 1, 1024>")]
    pub max_devices: u32,
    #[serde(deserialize_with = "between::<_, 10, 100_000>")]
    pub max_megapixels_per_second: u32,
    pub be_alloc: BeAlloc,
    /// The names of the guests that are trusted to unmap what be-alloc has granted them.
    pub trusted: Vec<String>,
}

impl Default for Guests {
    fn default() -> Self {
        Self {
            max_buffers: 64,
            // All that a guest's grant table holds, unless it is enlarged too.
            max_memory_mib: 128,
            max_connectors: 16,
            max_devices: 32,
            // One 4K connector at 60 Hz, or four of 1080p.
            max_megapixels_per_second: 500,
            be_alloc: BeAlloc::Auto,
            trusted: Vec::new(),
        }
    }
}

impl Guests {
    pub fn max_bytes(&self) -> usize {
        (self.max_memory_mib as usize).saturating_mul(1 << 20)
    }

    /// The names of the guests whose be-alloc buffers may be dma-bufs.
    pub fn dmabuf_guests(&self) -> &[String] {
        match self.be_alloc {
            BeAlloc::Auto => &self.trusted,
            BeAlloc::Gntalloc => &[],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BeAlloc {
    /// A dma-buf for a trusted guest, where that works.
    Auto,
    Gntalloc,
}
