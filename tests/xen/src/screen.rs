//! What the emulated machine's monitors show.

use std::fs;
use std::process::Command;

use image::{Rgb, RgbImage};
use serde_json::json;

use crate::{Machine, Rig};

/// Where the card's mode is, in its second region. Each register has 16 bits.
const MODE_REGISTERS: u64 = 0x500;
const WIDTH: usize = 1;
const HEIGHT: usize = 2;
const ROW_PIXELS: usize = 6;
const LEFT: usize = 8;
const TOP: usize = 9;

impl Rig {
    /// What the first monitor would show.
    pub fn screen(&self) -> RgbImage {
        let screen = match self.machine {
            Machine::Vga | Machine::Counted | Machine::Arm | Machine::Dom0less(_) => {
                self.read_vga()
            }
            Machine::Virgl => self.read_window(),
            Machine::TwoHeads => self.screendump(0),
        };
        screen.save(self.job.path().join("screen.ppm")).unwrap();
        screen
    }

    /// With 3D, only QEMU's window has the picture. Xvfb keeps its screen in a file, as XWD.
    fn read_window(&self) -> RgbImage {
        let display = fs::read_to_string(self.job.path().join("display")).unwrap();
        let mut xdotool = Command::new("xdotool");
        xdotool.env("DISPLAY", format!(":{}", display.trim()));
        let moved = xdotool.args(["search", "--name", "QEMU", "windowmove", "0", "0"]).status();
        assert!(moved.unwrap().success(), "QEMU has no window");

        let file = fs::read(self.job.path().join("Xvfb_screen0")).unwrap();
        let field = |index: usize| u32::from_be_bytes(file.as_chunks().0[index]);
        let [header, width, height, stride, colours] = [0, 4, 5, 12, 19].map(field);
        from_xrgb(&file[(header + colours * 12) as usize..], width, height, stride / 4)
    }

    /// From the card's registers and memory.
    fn read_vga(&self) -> RgbImage {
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
        from_xrgb(&pixels, width, height, row)
    }

    /// The picture of one of the card's heads, as QEMU draws it.
    ///
    /// This interrupts the emulated CPUs. QEMU 7.2 may then deliver an interrupt to a PVH or HVM
    /// guest twice, which crashes it. So tests poll [`Self::screen`], and pause guests for this.
    pub fn screendump(&self, head: u32) -> RgbImage {
        let file = self.job.path().join("screendump.ppm");
        // A dump of a running machine can hang QEMU.
        self.qmp("stop", &json!({}));
        self.qmp("screendump", &json!({ "filename": file, "device": "screen", "head": head }));
        self.qmp("cont", &json!({}));
        image::open(file).unwrap().into_rgb8()
    }

    fn read_memory(&self, address: u64, size: u32) -> Vec<u8> {
        let file = self.job.path().join("memory");
        self.qmp("pmemsave", &json!({ "val": address, "size": size, "filename": file }));
        fs::read(file).unwrap()
    }
}

fn from_xrgb(pixels: &[u8], width: u32, height: u32, row_pixels: u32) -> RgbImage {
    RgbImage::from_fn(width, height, |x, y| {
        let [blue, green, red, _] = pixels.as_chunks().0[(y * row_pixels + x) as usize];
        Rgb([red, green, blue])
    })
}
