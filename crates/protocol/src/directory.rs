//! Page directories: chains of pages that list a buffer's grant references.

use zerocopy::IntoBytes;

use crate::{GrantRef, PAGE_SIZE, Page};

pub const NEXT_PAGE: usize = 0;
pub const FIRST_REF: usize = 4;
pub const REFS_PER_PAGE: usize = (PAGE_SIZE - FIRST_REF) / size_of::<GrantRef>();

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChainError {
    #[error("the page directory ends after {found} of its {expected} pages")]
    TooShort { found: usize, expected: usize },
    #[error("the page directory loops back to grant {0}")]
    Loop(GrantRef),
}

/// How many directory pages list a buffer of `buffer_pages`.
pub fn length(buffer_pages: usize) -> usize {
    buffer_pages.div_ceil(REFS_PER_PAGE)
}

/// Follows the chain of a buffer of `buffer_pages`. `visit` gets each directory page's reference
/// in turn, and returns that page's link to the next.
pub fn walk<E: From<ChainError>>(
    first: GrantRef,
    buffer_pages: usize,
    mut visit: impl FnMut(GrantRef) -> Result<GrantRef, E>,
) -> Result<(), E> {
    let expected = length(buffer_pages);
    let mut seen = Vec::new();
    let mut next = first;
    while seen.len() < expected {
        if next == 0 {
            return Err(ChainError::TooShort { found: seen.len(), expected }.into());
        }
        seen.push(next);
        next = visit(next)?;
        if seen.contains(&next) {
            return Err(ChainError::Loop(next).into());
        }
    }
    Ok(())
}

pub fn link(page: Page) -> GrantRef {
    page.load(NEXT_PAGE)
}

pub fn set_link(page: Page, next: GrantRef) {
    page.store(NEXT_PAGE, next);
}

/// Copies out the references of a buffer of `buffer_pages`.
pub fn read<'a>(chain: impl Iterator<Item = Page<'a>>, buffer_pages: usize) -> Vec<GrantRef> {
    let refs_of = |page: Page| -> [GrantRef; REFS_PER_PAGE] {
        zerocopy::transmute!(page.read::<{ PAGE_SIZE - FIRST_REF }>(FIRST_REF))
    };
    chain.flat_map(refs_of).take(buffer_pages).collect()
}

/// Fills in the references and leaves the links as they are.
pub fn write<'a>(chain: impl Iterator<Item = Page<'a>>, refs: &[GrantRef]) {
    for (page, refs) in chain.zip(refs.chunks(REFS_PER_PAGE)) {
        page.write(FIRST_REF, refs.as_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::page::blank_page;

    #[test]
    fn references_span_pages_and_keep_the_links() {
        let chain = [blank_page(), blank_page()];
        set_link(chain[0], 77);
        let refs: Vec<GrantRef> = (100..1125).collect();
        write(chain.into_iter(), &refs);
        assert_eq!(read(chain.into_iter(), refs.len()), refs);
        assert_eq!(link(chain[0]), 77);
    }

    #[test]
    fn the_walk_stops_at_the_expected_length() {
        let mut visited = Vec::new();
        let endless = |page| {
            visited.push(page);
            Ok::<_, ChainError>(page + 1)
        };
        assert_eq!(walk(5, 1025, endless), Ok(()));
        assert_eq!(visited, [5, 6]);
    }

    #[test]
    fn a_loop_is_refused() {
        assert_eq!(walk(5, 4000, |page| Ok(11 - page)), Err(ChainError::Loop(5)));
        assert_eq!(walk(5, 1, Ok), Err(ChainError::Loop(5)));
    }

    #[test]
    fn a_chain_that_ends_early_is_refused() {
        assert_eq!(walk(5, 1024, |_| Ok(0)), Err(ChainError::TooShort { found: 1, expected: 2 }));
    }
}
