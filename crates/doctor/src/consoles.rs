//! Why a guest's console is missing.

use std::io;
use std::path::{Path, PathBuf};

use dormer_protocol::text::label;
use dormer_xen::{DomainId, Store};

use crate::host::{Access, Host};
use crate::inventory::{Guest, Kind};
use crate::report::{About, Report};

/// A guest that has a QEMU in this domain.
pub struct DeviceModel {
    domain: DomainId,
    name: String,
    is_hvm: bool,
    pid: u32,
}

impl DeviceModel {
    /// Only the control domain can list them, and only it runs their QEMUs.
    pub fn list(store: &mut Store) -> io::Result<Vec<Self>> {
        let mut models = Vec::new();
        for domain in store.list("/libxl")?.iter().flat_map(|id| id.parse::<DomainId>()) {
            let mut read = |key| store.read(&format!("/local/domain/{domain}/{key}"));
            let pid = read("image/device-model-pid")?.and_then(|pid| pid.parse().ok());
            if let Some((pid, name)) = pid.zip(read("name")?) {
                let is_hvm =
                    dormer_xen::toolstack::guest_type(store, domain)?.is_some_and(|it| it == "hvm");
                models.push(Self { domain, name: label(&name), is_hvm, pid });
            }
        }
        Ok(models)
    }
}

pub fn check(host: &Host, models: &[DeviceModel], guests: &[Guest], report: &mut Report) {
    for model in models {
        let Some(command) = host.read(&format!("/proc/{}/cmdline", model.pid)) else { continue };
        let arguments: Vec<_> = command.split('\0').collect();
        let option = |name| Some(arguments.windows(2).rfind(|pair| pair[0] == name)?[1]);
        let socket = host.runtime_directory.join(format!("consoles/{}.sock", model.name));
        let listen = format!("unix:{}", socket.display());
        let fix = match model.is_hvm {
            true => format!(
                "in its xl.cfg, set vga = \"stdvga\", vnc = 1, vncunused = 0 and vnclisten = \"{listen}\""
            ),
            false => format!("in its xl.cfg, set vfb = ['vnclisten={listen},vncunused=0']"),
        };
        let vbva = host.runtime_directory.join(format!("vbva/{}.sock", model.domain));
        let has_screen = host.access(vbva) != Access::Missing
            || guests.iter().any(|guest| guest.id == model.domain && guest.has(Kind::Display));
        let say = &mut report.about(&model.name);
        let mut vnc = option("-vnc").unwrap_or("none").split(',');
        match vnc.next().unwrap_or_default() {
            // QEMU also runs for the disks of guests that want no picture.
            "none" if has_screen || !model.is_hvm => {}
            "none" => say.warning("it has no console, so nothing of it is shown", fix),
            address if !is_in_folder(address, &socket) => say.warning(
                format!("its console is at {}, where Dormer does not look", label(address)),
                fix,
            ),
            _ if vnc.any(|it| it.starts_with("password")) => say.problem(
                "its console asks for a password",
                "remove vncpasswd from its xl.cfg; the socket's folder keeps others out",
            ),
            address => {
                check_socket(host, &PathBuf::from(&address["unix:".len()..]), say);
                if option("-k").is_some() {
                    say.problem(
                        "its QEMU has a keymap, so it ignores the console's keys",
                        "remove keymap from its xl.cfg, and set the layout in the guest",
                    );
                }
            }
        }
    }
}

/// Whether a VNC address is a `.sock` beside `wanted`.
fn is_in_folder(address: &str, wanted: &Path) -> bool {
    let path = address.strip_prefix("unix:").map(Path::new);
    path.is_some_and(|it| it.parent() == wanted.parent() && it.extension() == wanted.extension())
}

fn check_socket(host: &Host, socket: &Path, say: &mut About) {
    let shown = label(&socket.to_string_lossy());
    if host.access(socket) == Access::Missing {
        say.problem(
            format!("its console's socket, {shown}, has been removed"),
            "start the guest again, as QEMU makes the socket only once",
        );
    } else if host.owner(socket) != host.owner(host.runtime_directory) {
        say.problem(
            format!("its console's socket, {shown}, is not open to Dormer's user"),
            format!(
                "under the service, systemctl start dormer-consoles.path; otherwise chown --reference={} {shown}",
                host.runtime_directory.display()
            ),
        );
    } else {
        say.ok(format!("its console is at {shown}"));
    }
}
