//! Page directories whose links lead anywhere.

use arbitrary::{Result, Unstructured};
use dormer_protocol::directory::{self, ChainError, FIRST_REF, REFS_PER_PAGE};
use dormer_protocol::{GrantRef, PAGE_SIZE, Page};

use crate::input::{bytes, word};
use crate::shadow::Shadow;

/// References share pages, so that any of them can be followed.
const PAGES: usize = 5;
/// `buffer_sz` has 32 bits.
const BUFFER_PAGES_MAX: usize = 1 << 20;

pub fn run(input: &mut Unstructured) -> Result<()> {
    Shadow::with(PAGES * PAGE_SIZE, |mut shadow| {
        let (memory, first) = (shadow.memory, word(input, 0)?);
        let count = (word(input, REFS_PER_PAGE as u32)? as usize).min(BUFFER_PAGES_MAX);
        let start = |grant: GrantRef| grant as usize % PAGES * PAGE_SIZE;
        let page = |grant: &GrantRef| Page::of(memory, *grant as usize % PAGES).unwrap();

        let mut chain = Vec::new();
        let mut link = first;
        let outcome = directory::walk::<ChainError>(first, count, |grant| {
            assert!(grant == link && grant != 0 && !chain.contains(&grant));
            chain.push(grant);
            link = word(input, grant).unwrap_or(0);
            shadow.write(start(grant), &link);
            Ok(directory::link(page(&grant)))
        });
        let expected = count.div_ceil(1023);
        assert!(chain.len() <= expected);
        match outcome {
            Ok(()) => assert_eq!(chain.len(), expected),
            Err(ChainError::Loop(grant)) => assert!(grant == link && chain.contains(&grant)),
            Err(short) => {
                assert!(link == 0 && chain.len() < expected);
                assert_eq!(short, ChainError::TooShort { found: chain.len(), expected });
            }
        }
        if outcome.is_err() {
            return Ok(());
        }

        shadow.write(input.int_in_range(0..=PAGES * PAGE_SIZE)?, bytes(input, 255)?);
        let place = |index: usize| start(chain[index / 1023]) + FIRST_REF + index % 1023 * 4;
        let listed: Vec<_> = (0..count).map(|index| shadow.word(place(index))).collect();
        assert_eq!(directory::read(chain.iter().map(page), count), listed);

        let ours: Vec<GrantRef> = (1..).take(count).collect();
        directory::write(chain.iter().map(page), &ours);
        ours.iter().enumerate().for_each(|(index, grant)| shadow.expect(place(index), grant));
        shadow.check();
        Ok(())
    })
}
