//! The rig's emulated VGA card.

use std::fs;

use image::{Rgb, RgbImage};
use serde_json::json;

use crate::Rig;

/// Where the card's mode is, in its second region. Each register has 16 bits.
const MODE_REGISTERS: u64 = 0x500;
const WIDTH: usize = 1;
const HEIGHT: usize = 2;
const ROW_PIXELS: usize = 6;
const LEFT: usize = 8;
const TOP: usize = 9;

impl Rig {
    /// What a monitor would show, read from the card's registers and memory.
    pub fn screen(&self) -> RgbImage {
        let buses = self.qmp("query-pci", &json!({}));
        let mut devices = buses[0]["devices"].as_array().unwrap().iter();
        let card = devices.find(|device| device["qdev_id"] == "screen").unwrap();
        let [memory, registers] = [0, 1].map(|it| card["regions"][it]["address"].as_u64().unwrap());

        let registers = self.read_memory(registers + MODE_REGISTERS, 2 * (TOP as u32 + 1));
        let register = |index: usize| u32::from(u16::from_le_bytes(registers.as_chunks().0[index]));
        let [width, height, row, left, top] = [WIDTH, HEIGHT, ROW_PIXELS, LEFT, TOP].map(register);
        // In the middle of a change of mode, the row can still be the old mode's.
        let row = row.max(width);
        let pixels = self.read_memory(memory + u64::from(top * row + left) * 4, height * row * 4);
        let screen = RgbImage::from_fn(width, height, |x, y| {
            let [blue, green, red, _] = pixels.as_chunks().0[(y * row + x) as usize];
            Rgb([red, green, blue])
        });
        screen.save(self.job.path().join("screen.ppm")).unwrap();
        screen
    }

    /// The same picture, as QEMU draws it.
    ///
    /// This interrupts the emulated CPUs. QEMU 7.2 may then deliver an interrupt to a PVH or HVM
    /// guest twice, which crashes it. So tests poll [`Self::screen`], and pause guests for this.
    pub fn screendump(&self) -> RgbImage {
        let file = self.job.path().join("screendump.ppm");
        // A dump of a running machine can hang QEMU.
        self.qmp("stop", &json!({}));
        self.qmp("screendump", &json!({ "filename": file }));
        self.qmp("cont", &json!({}));
        image::open(file).unwrap().into_rgb8()
    }

    fn read_memory(&self, address: u64, size: u32) -> Vec<u8> {
        let file = self.job.path().join("memory");
        self.qmp("pmemsave", &json!({ "val": address, "size": size, "filename": file }));
        fs::read(file).unwrap()
    }
}
