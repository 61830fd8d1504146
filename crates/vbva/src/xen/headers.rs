//! Has the C compiler check our sizes, offsets and numbers against the headers of `libxen-dev`.

use std::io::Write;
use std::mem::offset_of;
use std::process::{Command, Stdio};

use super::ioctl::{self, DmOp, MmapBatch, MmapResource, Reservation};
use super::ioreq::{self, Ioreq};
use super::ops::{self, *};

const PRELUDE: &str = "
#define __XEN_TOOLS__
#include <stddef.h>
#include <stdint.h>
#include <sys/ioctl.h>
#include <xen/xen.h>
#include <xen/memory.h>
#include <xen/hvm/dm_op.h>
#include <xen/hvm/ioreq.h>
#include <xen/sys/evtchn.h>
#include <xen/sys/privcmd.h>
";

/// Fails unless each C expression has the value beside it.
fn check(claims: impl IntoIterator<Item = (String, usize)>) {
    let mut cc = Command::new("cc");
    let mut cc = cc.args(["-fsyntax-only", "-xc", "-"]).stdin(Stdio::piped()).spawn().unwrap();
    let claim = |(c, ours)| format!("_Static_assert(({c}) == {ours}, \"{c}\");\n");
    let claims: String = claims.into_iter().map(claim).collect();
    write!(cc.stdin.take().unwrap(), "{PRELUDE}{claims}").unwrap();
    assert!(cc.wait().unwrap().success());
}

macro_rules! layouts {
    ($($ours:ident = $c:literal: $($field:ident),+;)+) => {
        [$(
            (format!("sizeof(struct {})", $c), size_of::<$ours>()),
            $((
                format!("offsetof(struct {}, {})", $c, stringify!($field).replace("r#", "")),
                offset_of!($ours, $field),
            ),)+
        )+]
    };
}

macro_rules! numbers {
    ($($c:literal = $ours:expr,)+) => { [$(($c.to_owned(), $ours as usize)),+] };
}

#[test]
fn layouts_are_xens() {
    check(layouts! {
        MmapBatch = "privcmd_mmapbatch_v2": num, dom, addr, arr, err;
        DmOp = "privcmd_dm_op": dom, num, ubufs;
        MmapResource = "privcmd_mmap_resource": dom, r#type, id, idx, num, addr;
        Reservation = "xen_memory_reservation":
            extent_start, nr_extents, extent_order, mem_flags, domid;
        Ioreq = "ioreq": addr, data, count, size, vp_eport, r#type;
        CreateServer = "xen_dm_op_create_ioreq_server": handle_bufioreq, id;
        ServerInfo = "xen_dm_op_get_ioreq_server_info": id, flags;
        Claim = "xen_dm_op_ioreq_server_range": id, r#type, start, end;
        SetState = "xen_dm_op_set_ioreq_server_state": id, enabled;
        DestroyServer = "xen_dm_op_destroy_ioreq_server": id;
        SetIntx = "xen_dm_op_set_pci_intx_level": domain, bus, device, intx, level;
        Relocate = "xen_dm_op_relocate_memory": size, src_gfn, dst_gfn;
        PinCache = "xen_dm_op_pin_memory_cacheattr": start, end, r#type;
        CountVcpus = "xen_dm_op_nr_vcpus": vcpus;
    });
}

#[test]
fn numbers_are_xens() {
    fn number<T: Operation>() -> (String, usize) {
        (format!("XEN_DMOP_{}", T::NAME), T::NUMBER as usize)
    }
    check([number::<CreateServer>(), number::<ServerInfo>(), number::<Claim>()]);
    check([number::<SetState>(), number::<DestroyServer>(), number::<SetIntx>()]);
    check([number::<Relocate>(), number::<PinCache>(), number::<CountVcpus>()]);
    check(numbers! {
        "IOCTL_PRIVCMD_HYPERCALL" = ioctl::HYPERCALL,
        "IOCTL_PRIVCMD_MMAPBATCH_V2" = ioctl::MMAPBATCH_V2,
        "IOCTL_PRIVCMD_DM_OP" = ioctl::DM_OP,
        "IOCTL_PRIVCMD_RESTRICT" = ioctl::RESTRICT,
        "IOCTL_PRIVCMD_MMAP_RESOURCE" = ioctl::MMAP_RESOURCE,
        "IOCTL_EVTCHN_BIND_INTERDOMAIN" = ioctl::BIND_INTERDOMAIN,
        "IOCTL_EVTCHN_NOTIFY" = ioctl::NOTIFY,
        "IOCTL_EVTCHN_RESTRICT_DOMID" = ioctl::RESTRICT_DOMID,
        "__HYPERVISOR_memory_op" = ioctl::MEMORY_OP,
        "XENMEM_populate_physmap" = ioctl::POPULATE_PHYSMAP,
        "XENMEM_resource_ioreq_server" = ioctl::RESOURCE_IOREQ_SERVER,
        "XENMEM_resource_ioreq_server_frame_ioreq(0)" = ioctl::FRAME_IOREQ,
        "offsetof(struct xen_dm_op, u)" = ops::FIELDS_AT,
        "XEN_DMOP_IO_RANGE_PORT" = ops::RANGE_PORT,
        "XEN_DMOP_IO_RANGE_PCI" = ops::RANGE_PCI,
        "XEN_DMOP_no_gfns" = ops::NO_GFNS,
        "XEN_DMOP_MEM_CACHEATTR_WB" = ops::CACHE_WRITE_BACK,
        "XEN_DMOP_DELETE_MEM_CACHEATTR" = ops::CACHE_UNPIN,
        "STATE_IOREQ_READY" = ioreq::STATE_READY,
        "STATE_IOREQ_INPROCESS" = ioreq::STATE_IN_PROCESS,
        "STATE_IORESP_READY" = ioreq::STATE_ANSWERED,
        "IOREQ_TYPE_PIO" = ioreq::TYPE_PORT,
        "IOREQ_TYPE_PCI_CONFIG" = ioreq::TYPE_CONFIG,
    });
}
