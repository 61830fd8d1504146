//! Finds the device for GL to run on, which need not be a display controller.

use std::path::Path;

use anyhow::{Context, Result};
use smithay::backend::allocator::gbm::GbmDevice;
use smithay::backend::drm::{DrmNode, NodeType};
use smithay::backend::egl::native::EGLSurfacelessDisplay;

use super::{Gl, Node, egl};
use crate::process::log;

pub struct Device {
    pub node: Node,
    pub gbm: GbmDevice<Node>,
}

/// Starts GL on `wanted`, else on the first GPU among `cards` and the render nodes, else in
/// software on the first card. With no card, it takes EGL's default device.
pub fn open(wanted: Option<&Path>, cards: &[Node]) -> Result<Gl> {
    if let Some(path) = wanted {
        let gl = node_for(path, cards).and_then(|node| start(&node));
        return gl.with_context(|| format!("cannot start GL on {}", path.display()));
    }
    let Some((first, others)) = cards.split_first() else {
        return Gl::new(egl::on_display(EGLSurfacelessDisplay)?, None);
    };
    let on_first = start(first);
    if on_first.as_ref().is_ok_and(Gl::is_hardware) {
        return on_first;
    }
    let render_nodes = Node::paths("render").into_iter().flat_map(|path| node_for(&path, others));
    let mut gpus = render_nodes.flat_map(|node| log::muted(|| start(&node)));
    gpus.find(Gl::is_hardware).map_or(on_first, Ok)
}

/// Opens `path`, unless it is one of `cards` or its render node. GL draws straight into that
/// card's buffers only if it runs on the card's own descriptor.
fn node_for(path: &Path, cards: &[Node]) -> Result<Node> {
    let node = DrmNode::from_path(path).context("it is no DRM node; choose one from /dev/dri")?;
    let primary = node.node_with_type(NodeType::Primary).and_then(Result::ok);
    let card =
        cards.iter().find(|card| primary.is_some() && DrmNode::from_file(card).ok() == primary);
    card.cloned().map_or_else(|| Node::open(path), Ok)
}

fn start(node: &Node) -> Result<Gl> {
    let gbm = GbmDevice::new(node.clone()).context("GBM has no driver")?;
    Gl::new(egl::on_display(gbm.clone())?, Some(Device { node: node.clone(), gbm }))
}
