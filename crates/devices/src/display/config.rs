//! A display's XenStore nodes.

use dormer_protocol::displif::{self, Version};
use dormer_protocol::text::label;

use crate::fault::Fault;
use crate::link::LinkNodes;
use crate::nodes::{BeAlloc, Nodes, Setting, bad_node};

const SIDE_MAX: u32 = 8192;

pub struct Config {
    pub version: Version,
    pub be_alloc: BeAlloc,
    pub connectors: Vec<ConnectorConfig>,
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
        let mut config = Self { version, be_alloc: nodes.be_alloc()?, connectors: vec![] };
        for index in 0..=max_connectors {
            // Linux drives four connectors, and publishes no rings for the others.
            if index > 0 && nodes.read(&format!("{index}/req-ring-ref"))?.is_none() {
                break;
            }
            let resolution = nodes.setting(&format!("{index}/resolution"))?;
            // The guest owns the directory, and could add connectors to win more of the screen.
            if index > 0 && resolution.as_ref().is_none_or(|it| it.forged) {
                break;
            }
            config.connectors.push(Self::read_connector(nodes, index, resolution)?);
        }
        Ok(config)
    }

    fn read_connector(
        nodes: &mut Nodes,
        index: usize,
        resolution: Option<Setting>,
    ) -> Result<ConnectorConfig, Fault> {
        let key = format!("{index}/resolution");
        let resolution = resolution.ok_or_else(|| Fault::MissingNode(key.clone()))?;
        let (width, height) = displif::parse_resolution(&resolution.value)
            .filter(|&(width, height)| width.min(height) > 0 && width.max(height) <= SIDE_MAX)
            .ok_or_else(|| bad_node(&key, &resolution.value, "WIDTHxHEIGHT, up to 8192x8192"))?;
        let unique_id = nodes.trusted(&format!("{index}/unique-id"))?.filter(|id| !id.is_empty());
        let link = LinkNodes::read(nodes, &format!("{index}/"))?;
        Ok(ConnectorConfig { width, height, unique_id: unique_id.map(|id| label(&id)), link })
    }
}
