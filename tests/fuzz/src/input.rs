//! Values that cost the fuzzer few bytes.

use arbitrary::{Result, Unstructured};

/// Mostly small, or close to `edge`.
pub fn word(input: &mut Unstructured, edge: u32) -> Result<u32> {
    Ok(match input.arbitrary::<u8>()? {
        small @ 0..160 => small.into(),
        160..192 => input.arbitrary::<u16>()?.into(),
        192..224 => edge.wrapping_add_signed(input.arbitrary::<i8>()?.into()),
        224.. => input.arbitrary()?,
    })
}

/// Up to `most` bytes. Their count comes first, so that a mutation leaves the rest in place.
pub fn bytes<'a>(input: &mut Unstructured<'a>, most: usize) -> Result<&'a [u8]> {
    let len = input.int_in_range(0..=most)?;
    input.bytes(len.min(input.len()))
}

/// Any text, as it is after `from_utf8_lossy`, with `words` likely to be in it.
pub fn text(input: &mut Unstructured, words: &[&str]) -> Result<String> {
    let mut text = String::new();
    for _ in 0..input.int_in_range(0..=7)? {
        match input.int_in_range(0..=2)? {
            0 => text += *input.choose(words)?,
            1 => text += &word(input, 0)?.to_string(),
            _ => text += &String::from_utf8_lossy(bytes(input, 15)?),
        }
    }
    Ok(text)
}

/// Takes steps until the input ends, or `most` have been taken.
pub fn steps(
    input: &mut Unstructured,
    most: usize,
    mut step: impl FnMut(&mut Unstructured) -> Result<()>,
) -> Result<()> {
    (0..most).try_for_each(|_| if input.is_empty() { Ok(()) } else { step(input) })
}
