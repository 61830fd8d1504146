//! The keys and switches that the config's triggers read.

use dormer_config::Config;

use crate::host::{Access, Host};
use crate::report::Report;

pub fn check(host: &Host, config: &Config, report: &mut Report) {
    let say = &mut report.about("triggers");
    let choose = "name the node on which `evtest` shows the key or switch";
    for switch in &config.switches {
        let (device, scene) =
            (switch.device.display(), &config.layout.triggers[switch.trigger].scene);
        let effect = format!("so nothing triggers the scene {scene}");
        match host.access(&switch.device) {
            Access::Missing => say.problem(
                format!("{device} is missing, {effect}"),
                format!("plug it in, or {choose}"),
            ),
            Access::Denied => say.problem(
                format!("{device} is closed to {}, {effect}", host.user),
                host.join("input"),
            ),
            Access::Granted => match host.probe.try_switch(&host.path(&switch.device), switch.code)
            {
                Ok(()) => say.ok(format!("{device} triggers the scene {scene}")),
                Err(cause) => say.problem(format!("{device}: {cause}, {effect}"), choose),
            },
        }
    }
}
