//! Xen through Linux's `/dev/xen` devices.

mod evtchn;
mod grants;
mod ioctl;

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use crate::{
    Access, Channel, DomainId, GRANT_TABLE_PAGES, GrantRef, Grants, Hypervisor, Mapping, Obstacle,
    PAGE_SIZE, Pages, Port, Shared, Store,
};

const GNTDEV: &str = "gntdev";
const GNTALLOC: &str = "gntalloc";
const EVTCHN: &str = "evtchn";
const GNTALLOC_LIMIT: &str = "/sys/module/xen_gntalloc/parameters/limit";

/// Devices are opened on first use: a frontend needs no gntdev, and most backends no gntalloc.
#[derive(Default)]
pub struct Linux {
    gntdev: OnceLock<Arc<File>>,
    gntalloc: OnceLock<Arc<File>>,
}

impl Linux {
    /// Whether this kernel runs on Xen.
    pub fn detect() -> bool {
        Path::new("/dev/xen/xenbus").exists()
    }

    /// Checks that the kernel's pages are of Xen's size.
    pub fn new() -> io::Result<Self> {
        match Obstacle::in_page_size(rustix::param::page_size()) {
            Some(obstacle) => Err(io::Error::other(obstacle.with_fix())),
            None => Ok(Self::default()),
        }
    }

    /// Checks the page size, and that the devices which every backend needs can be opened.
    pub fn for_backend() -> io::Result<Self> {
        let linux = Self::new()?;
        linux.gntdev()?;
        open(EVTCHN)?;
        Ok(linux)
    }

    /// Whether this gntdev has the dma-buf calls. It asks to release an import that does not exist.
    pub fn has_dmabuf(gntdev: &File) -> bool {
        ioctl::release_import(gntdev, -1)
            .is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
    }

    fn gntdev(&self) -> io::Result<Arc<File>> {
        open_once(&self.gntdev, GNTDEV)
    }
}

impl Hypervisor for Linux {
    fn store(&self) -> io::Result<Store> {
        Store::open()
    }

    fn map(&self, owner: DomainId, refs: &[GrantRef], access: Access) -> io::Result<Pages> {
        grants::map(self.gntdev()?, owner, refs, access)
    }

    fn export(
        &self,
        owner: DomainId,
        refs: &[GrantRef],
    ) -> io::Result<Box<dyn AsFd + Send + Sync>> {
        Ok(Box::new(grants::Export::new(open(GNTDEV)?, owner, refs)?))
    }

    fn share(&self, peer: DomainId, pages: usize, access: Access) -> io::Result<Shared> {
        grants::share(open_once(&self.gntalloc, GNTALLOC)?, peer, pages, access)
    }

    fn grant_new(&self, peer: DomainId, pages: usize) -> io::Result<Grants> {
        grants::grant_new(open(GNTALLOC)?, peer, pages)
    }

    fn grant_limit(&self) -> usize {
        // Read each time, as it can be raised while guests run.
        let limit = fs::read_to_string(GNTALLOC_LIMIT).ok().and_then(|it| it.trim().parse().ok());
        limit.unwrap_or(GRANT_TABLE_PAGES)
    }

    fn grant_dmabuf(&self, peer: DomainId, dmabuf: BorrowedFd, pages: usize) -> io::Result<Grants> {
        grants::grant_dmabuf(open(GNTDEV)?, peer, dmabuf, pages)
    }

    fn map_granted(&self, parts: &[(BorrowedFd, &[GrantRef])]) -> io::Result<Pages> {
        let runs = parts.iter().map(|&(fd, refs)| (fd, 0, refs.len() * PAGE_SIZE));
        Ok(Pages::new(Mapping::join(&runs.collect::<Vec<_>>(), Access::ReadWrite)?, ()))
    }

    fn offer(&self, peer: DomainId) -> io::Result<(Port, Box<dyn Channel>)> {
        let device = open(EVTCHN)?;
        let port = ioctl::offer_port(&device, peer)?;
        Ok((port, Box::new(evtchn::Evtchn::new(port, device)?)))
    }

    fn bind(&self, peer: DomainId, port: Port) -> io::Result<Box<dyn Channel>> {
        let device = open(EVTCHN)?;
        Ok(Box::new(evtchn::Evtchn::new(ioctl::bind_port(&device, peer, port)?, device)?))
    }
}

fn open_once(slot: &OnceLock<Arc<File>>, name: &str) -> io::Result<Arc<File>> {
    if let Some(device) = slot.get() {
        return Ok(device.clone());
    }
    let device = open(name)?;
    Ok(slot.get_or_init(|| Arc::new(device)).clone())
}

fn open(name: &str) -> io::Result<File> {
    let path = format!("/dev/xen/{name}");
    File::options().read(true).write(true).open(&path).map_err(|error| {
        let fix = match error.kind() {
            io::ErrorKind::NotFound => format!("; run `modprobe xen-{name}`"),
            io::ErrorKind::PermissionDenied => "; give this user access to it".to_owned(),
            _ => String::new(),
        };
        io::Error::new(error.kind(), format!("cannot open {path}: {error}{fix}"))
    })
}
