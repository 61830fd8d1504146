//! Hands libFuzzer's inputs to the target that `$DORMER_FUZZ_TARGET` names.

#![no_main]

use std::sync::LazyLock;

use dormer_fuzz::Target;

static TARGET: LazyLock<Target> =
    LazyLock::new(|| Target::named(&std::env::var("DORMER_FUZZ_TARGET").unwrap_or_default()));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| TARGET.run(bytes));
