//! The programs that would answer guests. Two of them close each other's devices.

use crate::host::Host;
use crate::report::Report;

pub fn check(host: &Host, report: &mut Report) {
    let (mut say, mut dormers) = (report.about("backend"), Vec::new());
    for id in host.list("/proc", "").iter().flat_map(|name| name.parse::<u32>()) {
        let line = host.read(&format!("/proc/{id}/cmdline")).unwrap_or_default();
        let mut words = line.split('\0');
        let program = words.next().and_then(|path| path.rsplit('/').next()).unwrap_or_default();
        match (program, words.next()) {
            ("displ_be" | "camera_be", _) => say.problem(
                format!("{program} is running, and answers the same devices as Dormer"),
                format!("disable the unit that `systemctl status {id}` names, or kill {id}"),
            ),
            ("dormer", Some("run")) => dormers.push(id.to_string()),
            _ => {}
        }
    }
    match dormers.as_slice() {
        [] => say.warning(
            "Dormer is not running, and `xl create` fails without a display's backend",
            "systemctl enable --now dormer, or `dormer run`",
        ),
        [id] => say.ok(format!("Dormer is running, as process {id}")),
        [_, others @ ..] => say.problem(
            format!("Dormer is running more than once, as processes {}", dormers.join(", ")),
            format!("kill {}", others.join(" ")),
        ),
    }
}
