//! The operations of Xen's `dm_op.h` that the card needs.

use std::io;

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::ioctl::Privcmd;

pub const RANGE_PORT: u32 = 0;
pub const RANGE_PCI: u32 = 2;
pub const NO_GFNS: u16 = 1;
pub const CACHE_WRITE_BACK: u32 = 6;
pub const CACHE_UNPIN: u32 = u32::MAX;

/// The operation's number and its padding come before its fields.
pub const FIELDS_AT: usize = 8;

pub trait Operation: FromBytes + IntoBytes + Immutable {
    const NUMBER: u32;
    const NAME: &str;

    /// Returns it with its results filled in.
    fn run(mut self, privcmd: &Privcmd) -> io::Result<Self>
    where
        Self: Sized,
    {
        let mut buffer = [u64::from(Self::NUMBER).as_bytes(), self.as_bytes()].concat();
        privcmd.dm_op(&mut buffer).map_err(|error| {
            io::Error::new(error.kind(), format!("Xen refused {}: {error}", Self::NAME))
        })?;
        self.as_mut_bytes().copy_from_slice(&buffer[FIELDS_AT..]);
        Ok(self)
    }
}

macro_rules! operations {
    ($($name:ident = $number:literal $c_name:literal { $($field:ident: $kind:ty),+ })+) => {$(
        #[derive(Default, FromBytes, IntoBytes, Immutable)]
        #[repr(C)]
        pub struct $name { $(pub $field: $kind),+ }

        impl Operation for $name {
            const NUMBER: u32 = $number;
            const NAME: &str = $c_name;
        }
    )+};
}

operations! {
    CreateServer = 1 "create_ioreq_server" { handle_bufioreq: u8, pad: [u8; 3], id: u16 }
    ServerInfo = 2 "get_ioreq_server_info" {
        id: u16, flags: u16, bufioreq_port: u32, ioreq_gfn: u64, bufioreq_gfn: u64
    }
    Claim = 3 "map_io_range_to_ioreq_server" { id: u16, pad: u16, r#type: u32, start: u64, end: u64 }
    SetState = 5 "set_ioreq_server_state" { id: u16, enabled: u8, pad: u8 }
    DestroyServer = 6 "destroy_ioreq_server" { id: u16, pad: u16 }
    SetIntx = 8 "set_pci_intx_level" { domain: u16, bus: u8, device: u8, intx: u8, level: u8 }
    Relocate = 17 "relocate_memory" { size: u32, pad: u32, src_gfn: u64, dst_gfn: u64 }
    PinCache = 18 "pin_memory_cacheattr" { start: u64, end: u64, r#type: u32, pad: u32 }
    CountVcpus = 20 "nr_vcpus" { vcpus: u32 }
}
