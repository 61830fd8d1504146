//! The emulated machines, which differ in their processor, their graphics card and how they boot.

use std::env;

/// Set to `arm64`, it makes [`Machine::plain`] the Arm machine.
const ARCH_VARIABLE: &str = "DORMER_RIG_ARCH";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Machine {
    /// x86 with a plain VGA card, which Linux drives with bochs.
    Vga,
    /// The same with a clock that counts instructions, 500 million a second. Whatever the host, a
    /// piece of work then takes the same time.
    Counted,
    /// x86 with virtio-gpu and 3D, so that dom0 has a GPU driver, a render node and Mesa's virgl.
    Virgl,
    /// x86 with virtio-gpu without 3D, with two connectors.
    TwoHeads,
    /// arm64 with a bochs card.
    Arm,
    /// The same in SILO mode. Xen itself starts the guests that this device tree source adds.
    Dom0less(String),
}

impl Machine {
    /// For a test that runs on either processor.
    pub(crate) fn plain() -> Self {
        match env::var(ARCH_VARIABLE).as_deref() {
            Ok("arm64") => Self::Arm,
            Ok("amd64") | Err(_) => Self::Vga,
            Ok(other) => panic!("{ARCH_VARIABLE} is `{other}`; set it to amd64 or arm64"),
        }
    }

    /// As Debian names it.
    pub fn arch(&self) -> &'static str {
        match self {
            Self::Vga | Self::Counted | Self::Virgl | Self::TwoHeads => "amd64",
            Self::Arm | Self::Dom0less(_) => "arm64",
        }
    }

    pub(crate) fn qemu_arguments(&self) -> Vec<String> {
        // Under Xen, the device has to take its addresses through the DMA API.
        let virtio = "id=screen,disable-legacy=on,iommu_platform=on";
        let arguments = match self {
            Self::Vga => "-device VGA,vgamem_mb=64,id=screen".to_owned(),
            Self::Counted => "-device VGA,vgamem_mb=64,id=screen -icount shift=1".to_owned(),
            Self::Virgl => {
                format!("-display sdl,gl=on -device virtio-gpu-gl-pci,{virtio},xres=800,yres=600")
            }
            Self::TwoHeads => format!("-device virtio-gpu-pci,{virtio},max_outputs=2"),
            Self::Arm | Self::Dom0less(_) => {
                "-device bochs-display,vgamem=64M,romfile=,id=screen".to_owned()
            }
        };
        arguments.split(' ').map(str::to_owned).collect()
    }

    pub(crate) fn driver(&self) -> &'static str {
        match self {
            Self::Vga | Self::Counted | Self::Arm | Self::Dom0less(_) => "bochs",
            Self::Virgl | Self::TwoHeads => "virtio_gpu",
        }
    }
}
