//! Ways in which a machine can be set up so that a guest never connects. The log and the doctor
//! describe them in the same words.

use std::io;

use dormer_protocol::xenbus::{backend_root, domain_path};

use crate::{DomainId, Hypervisor, PAGE_SIZE, Store, Trust};

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Obstacle {
    #[error("this kernel's pages have {} KiB, and its Xen devices work only with 4 KiB", .0 / 1024)]
    LargePages(usize),
    #[error("this domain may not list its own backend folder in XenStore, so it finds no guest")]
    ClosedBackendFolder(Trust),
    #[error("Xen's security policy lets it share nothing with this domain, as in SILO mode")]
    Silo,
    #[error("it is an HVM guest with no input device; Xen before 4.19 ignores its vkb line")]
    IgnoredVkb,
}

impl Obstacle {
    pub fn fix(self) -> String {
        match self {
            Self::LargePages(_) => "boot a kernel with CONFIG_ARM64_4K_PAGES=y".into(),
            Self::ClosedBackendFolder(Trust { own, control }) => {
                let folder = format!("{}/backend", domain_path(own));
                format!(
                    "in dom{control}, before any device is attached, \
                     xenstore-write {folder} '' && xenstore-chmod {folder} n{control} r{own}"
                )
            }
            Self::Silo => "put xsm=dummy on Xen's command line, or serve it from dom0".into(),
            Self::IgnoredVkb => "start it with xl create -p, xl vkb-attach and xl unpause".into(),
        }
    }

    /// The cause and the fix, for a log.
    pub fn with_fix(self) -> String {
        format!("{self}; {}", self.fix())
    }

    /// gntdev and gntalloc count in the kernel's pages, and frontends in Xen's.
    pub fn in_page_size(bytes: usize) -> Option<Self> {
        (bytes != PAGE_SIZE).then_some(Self::LargePages(bytes))
    }

    /// `init-dom0less` makes no `backend` node, and `xl` gives away only each device's own folder.
    pub fn in_backend_folder(
        store: &mut Store,
        trust: Trust,
        kinds: &[&str],
    ) -> io::Result<Option<Self>> {
        for kind in kinds {
            if store.is_closed(&backend_root(trust.own, kind))? {
                return Ok(Some(Self::ClosedBackendFolder(trust)));
            }
        }
        Ok(None)
    }

    /// Asks Xen for an event channel to the guest, and closes it again.
    pub fn in_policy(xen: &dyn Hypervisor, guest: DomainId) -> Option<Self> {
        // An error from opening the device has no number, so this one is Xen's.
        let is_refusal = |error: io::Error| {
            error.kind() == io::ErrorKind::PermissionDenied && error.raw_os_error().is_some()
        };
        xen.offer(guest).is_err_and(is_refusal).then_some(Self::Silo)
    }
}

/// What gives a Linux guest its display driver.
pub fn display_driver_fix(is_x86: bool) -> &'static str {
    match is_x86 {
        true => "modprobe drm_xen_front",
        false => {
            "modprobe drm_xen_front, which needs 4 KiB pages; Debian's arm64 kernel gets it from \
             the package dormer-xen-front-dkms"
        }
    }
}
