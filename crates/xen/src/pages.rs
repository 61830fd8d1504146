//! Granted pages.

use dormer_base::Mapping;
use dormer_protocol::Page;
use vm_memory::VolatileSlice;

/// Mapped pages that are shared with another domain.
pub struct Pages {
    // Xen's devices want the mapping gone before its grants are released: keep this order.
    mapping: Mapping,
    _grants: Box<dyn Send + Sync>,
}

impl Pages {
    /// Dropping `grants` is what tells Xen that the pages are no longer in use.
    pub fn new(mapping: Mapping, grants: impl Send + Sync + 'static) -> Self {
        Self { mapping, _grants: Box::new(grants) }
    }

    pub fn bytes(&self) -> VolatileSlice<'_> {
        self.mapping.bytes()
    }

    pub fn iter(&self) -> impl Iterator<Item = Page<'_>> {
        (0..).map_while(|index| Page::of(self.bytes(), index))
    }

    pub fn first(&self) -> Page<'_> {
        self.iter().next().expect("a mapping has at least one page")
    }
}
