//! The emulated machines, which differ in their graphics card.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Machine {
    /// A plain VGA card, which Linux drives with bochs.
    Vga,
    /// virtio-gpu with 3D, so that dom0 has a GPU driver, a render node and Mesa's virgl.
    Virgl,
    /// virtio-gpu without 3D, with two connectors.
    TwoHeads,
}

impl Machine {
    pub(crate) fn qemu_arguments(self) -> Vec<String> {
        // Under Xen, the device has to take its addresses through the DMA API.
        let virtio = "id=screen,disable-legacy=on,iommu_platform=on";
        let arguments = match self {
            Self::Vga => "-device VGA,vgamem_mb=64,id=screen".to_owned(),
            Self::Virgl => {
                format!("-display sdl,gl=on -device virtio-gpu-gl-pci,{virtio},xres=800,yres=600")
            }
            Self::TwoHeads => format!("-device virtio-gpu-pci,{virtio},max_outputs=2"),
        };
        arguments.split(' ').map(str::to_owned).collect()
    }

    pub(crate) fn driver(self) -> &'static str {
        match self {
            Self::Vga => "bochs",
            Self::Virgl | Self::TwoHeads => "virtio_gpu",
        }
    }
}
