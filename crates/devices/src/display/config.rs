//! A display's XenStore nodes.

use dormer_protocol::displif::{self, Version};

use crate::fault::Fault;
use crate::link::LinkNodes;
use crate::nodes::{Nodes, Setting, bad_node, label};

const SIDE_MAX: u32 = 8192;

pub struct Config {
    pub version: Version,
    pub be_alloc: BeAlloc,
    pub connectors: Vec<ConnectorConfig>,
    /// The settings that the guest wrote in place of the toolstack's.
    pub forged: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BeAlloc {
    Off,
    On,
    /// The guest turned it on itself.
    Forged,
}

pub struct ConnectorConfig {
    pub width: u32,
    pub height: u32,
    pub unique_id: Option<String>,
    pub link: LinkNodes,
}

impl Config {
    /// Stops one connector past `max_connectors`, which is enough for the budget to refuse.
    pub fn read(nodes: &mut Nodes, max_connectors: usize) -> Result<Self, Fault> {
        let version = nodes.read("version")?;
        let version = Version::from_node(version.as_deref())
            .ok_or_else(|| bad_node("version", &version.unwrap_or_default(), "1 or 2"))?;
        let mut config =
            Self { version, be_alloc: BeAlloc::Off, connectors: vec![], forged: vec![] };
        if let Some(setting) = config.setting(nodes, "be-alloc")?.filter(|node| node.value == "1") {
            config.be_alloc = if setting.forged { BeAlloc::Forged } else { BeAlloc::On };
        }
        for index in 0..=max_connectors {
            // Linux drives four connectors, and publishes no rings for the others.
            if index > 0 && nodes.read(&format!("{index}/req-ring-ref"))?.is_none() {
                break;
            }
            let connector = config.read_connector(nodes, index)?;
            config.connectors.push(connector);
        }
        Ok(config)
    }

    fn read_connector(
        &mut self,
        nodes: &mut Nodes,
        index: usize,
    ) -> Result<ConnectorConfig, Fault> {
        let key = format!("{index}/resolution");
        let resolution =
            self.setting(nodes, &key)?.ok_or_else(|| Fault::MissingNode(key.clone()))?;
        let (width, height) = displif::parse_resolution(&resolution.value)
            .filter(|&(width, height)| width.min(height) > 0 && width.max(height) <= SIDE_MAX)
            .ok_or_else(|| bad_node(&key, &resolution.value, "WIDTHxHEIGHT, up to 8192x8192"))?;
        let unique_id = self.setting(nodes, &format!("{index}/unique-id"))?;
        let unique_id = unique_id.filter(|id| !id.forged && !id.value.is_empty());
        let link = LinkNodes::read(nodes, &format!("{index}/"))?;
        Ok(ConnectorConfig { width, height, unique_id: unique_id.map(|id| label(&id.value)), link })
    }

    fn setting(&mut self, nodes: &mut Nodes, key: &str) -> Result<Option<Setting>, Fault> {
        let setting = nodes.setting(key)?;
        if setting.as_ref().is_some_and(|setting| setting.forged) {
            self.forged.push(key.to_owned());
        }
        Ok(setting)
    }
}
