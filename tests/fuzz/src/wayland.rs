//! A confined Wayland client that sends anything. Only an offered global may ever be bound.

use arbitrary::{Result, Unstructured};
use dormer_confine::wire::{self, Message};
use dormer_confine::{Budget, Filter, GLOBALS, Sandbox};

use crate::input::{bytes, steps, text, word};

const DISPLAY: u32 = 1;
const REGISTRY: u32 = 2;
const GET_REGISTRY: usize = 1;

pub fn run(input: &mut Unstructured) -> Result<()> {
    let budget = Budget { bytes: 1 << 20, surfaces: 4, windows: 2, megapixels_per_second: 1 };
    let mut filter = Filter::new(Sandbox::new("fuzz", budget, drop));
    assert!(passes(&mut filter, &wire::encode(DISPLAY, GET_REGISTRY, &[REGISTRY])));
    let offered = GLOBALS.map(|interface| interface.name);
    steps(input, 200, |input| {
        let (object, opcode) = (input.int_in_range(3..=20)?, input.int_in_range(0..=10)?);
        match input.int_in_range(0..=7)? {
            0 => _ = passes(&mut filter, bytes(input, 40)?),
            1 => {
                let name = text(input, &["wl_shm", "zwlr_layer_shell_v1"])?;
                assert!(!passes(&mut filter, &bind(&name, object)) || offered.contains(&&*name));
            }
            2 => _ = passes(&mut filter, &bind(input.choose(&offered)?, object)),
            direction => {
                let words = (0..input.int_in_range(0..=6)?).map(|_| word(input, 0xff00_0000));
                let message = wire::encode(object, opcode, &words.collect::<Result<Vec<_>>>()?);
                match (direction, Message::split_off(&mut &message[..])) {
                    (3, Ok(Some(event))) => _ = filter.event(event),
                    _ => _ = passes(&mut filter, &message),
                }
            }
        }
        Ok(())
    })
}

fn bind(name: &str, id: u32) -> Vec<u8> {
    wire::encode(REGISTRY, 0, &[vec![1], wire::string(name), vec![1, id]].concat())
}

fn passes(filter: &mut Filter, mut bytes: &[u8]) -> bool {
    matches!(Message::split_off(&mut bytes), Ok(Some(request)) if filter.request(request, None).is_ok())
}
