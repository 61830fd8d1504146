//! `zwlr_output_manager_v1`, for wlr-randr and kanshi. Their changes last until the next reload.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use dormer_base::lock;
use dormer_config::VideoMode;
use dormer_layout::Rotation;
use smithay::reexports::wayland_protocols_wlr::output_management::v1::server::{
    zwlr_output_configuration_head_v1::{
        Request as HeadRequest, ZwlrOutputConfigurationHeadV1 as HeadChange,
    },
    zwlr_output_configuration_v1::{Request, ZwlrOutputConfigurationV1 as Configuration},
    zwlr_output_head_v1::ZwlrOutputHeadV1 as HeadResource,
    zwlr_output_manager_v1::{self as manager, ZwlrOutputManagerV1 as Manager},
    zwlr_output_mode_v1::ZwlrOutputModeV1 as ModeResource,
};
use wayland_server::{DisplayHandle, Resource, WEnum};

use super::Wayland;
use crate::backend::{Head, HeadSettings};
use crate::render::geometry::to_transform;
use crate::state::Dormer;

const ROTATIONS: [Rotation; 4] =
    [Rotation::None, Rotation::Quarter, Rotation::Half, Rotation::ThreeQuarters];

#[derive(Default)]
pub struct OutputManagers {
    heads: Vec<Head>,
    /// Goes up with each change to `heads`.
    serial: u32,
    clients: Vec<(Manager, Announced)>,
}

/// By the name of each head.
type Announced = BTreeMap<String, (HeadResource, Vec<ModeResource>)>;

/// What a client wants of each head. `None` turns it off.
#[derive(Default)]
struct Wishes {
    serial: u32,
    heads: BTreeMap<String, Option<HeadSettings>>,
    is_unsupported: bool,
}

type SharedWishes = Arc<Mutex<Wishes>>;

impl Wayland {
    pub fn announce_heads(&mut self, heads: Vec<Head>) {
        let managers = &mut self.output_managers;
        if managers.heads != heads {
            (managers.heads, managers.serial) = (heads, managers.serial + 1);
            managers.clients.retain(|(manager, _)| manager.is_alive());
            for (manager, announced) in &mut managers.clients {
                announce(&self.display, manager, announced, &managers.heads);
                manager.done(managers.serial);
            }
        }
    }
}

fn announce(
    display: &DisplayHandle,
    manager: &Manager,
    announced: &mut Announced,
    heads: &[Head],
) -> Option<()> {
    let client = manager.client()?;
    let is_gone = |name: &String, (_, modes): &mut (_, Vec<ModeResource>)| {
        let modes = || modes.iter().flat_map(|mode| mode.data::<VideoMode>());
        !heads.iter().any(|head| head.name == *name && head.modes.iter().eq(modes()))
    };
    for (_, (head, modes)) in announced.extract_if(.., is_gone) {
        modes.iter().for_each(ModeResource::finished);
        head.finished();
    }
    for Head { name, modes, settings } in heads {
        if !announced.contains_key(name) {
            let head = client
                .create_resource::<_, _, Dormer>(display, manager.version(), name.clone())
                .ok()?;
            manager.head(&head);
            head.name(name.clone());
            head.description(name.clone());
            let mut resources = Vec::new();
            for (index, &mode) in modes.iter().enumerate() {
                let resource = client
                    .create_resource::<_, _, Dormer>(display, manager.version(), mode)
                    .ok()?;
                head.mode(&resource);
                resource.size(mode.width.into(), mode.height.into());
                resource.refresh((1e3 * mode.hertz.unwrap_or_default()).round() as i32);
                if index == 0 {
                    resource.preferred();
                }
                resources.push(resource);
            }
            announced.insert(name.clone(), (head, resources));
        }
        let (head, resources) = &announced[name];
        head.enabled(settings.is_some().into());
        if let Some(HeadSettings { mode, position: (x, y), rotation, scale }) = *settings {
            resources
                .iter()
                .filter(|it| it.data() == Some(&mode))
                .take(1)
                .for_each(|it| head.current_mode(it));
            head.position(x.into(), y.into());
            head.transform(to_transform(rotation.inverse()).into());
            head.scale(scale);
        }
    }
    Some(())
}

super::global!(Manager, 2, (), |state, manager| {
    let (Wayland { output_managers, display, .. }, mut announced) =
        (&mut state.wayland, Announced::new());
    announce(display, &manager, &mut announced, &output_managers.heads);
    manager.done(output_managers.serial);
    output_managers.clients.push((manager, announced));
});

super::dispatch!(Manager, (), |_, manager, request, (), init| match request {
    manager::Request::CreateConfiguration { id, serial } => {
        init.init(id, SharedWishes::new(Wishes { serial, ..Wishes::default() }.into()));
    }
    _ => manager.finished(),
});

super::dispatch!(HeadResource, String, |_, _, _, _, _| {});
super::dispatch!(ModeResource, VideoMode, |_, _, _, _, _| {});

super::dispatch!(Configuration, SharedWishes, |state, configuration, request, shared, init| {
    let name_of = |head: &HeadResource| head.data::<String>().cloned().unwrap_or_default();
    let (managers, mut wishes) = (&state.wayland.output_managers, lock(shared));
    match request {
        Request::EnableHead { id, head } => {
            let known = managers.heads.iter().find(|it| it.name == name_of(&head));
            wishes
                .heads
                .insert(name_of(&head), known.and_then(|it| it.settings.or(it.default_settings())));
            init.init(id, (shared.clone(), name_of(&head)));
        }
        Request::DisableHead { head } => _ = wishes.heads.insert(name_of(&head), None),
        Request::Apply | Request::Test if wishes.serial != managers.serial => {
            configuration.cancelled()
        }
        Request::Apply | Request::Test => {
            let result = match request {
                _ if wishes.is_unsupported => Err(anyhow::anyhow!(
                    "a picture cannot be flipped, and a scale is from 0.5 to 8"
                )),
                Request::Test => state.check_heads(&wishes.heads),
                _ => state.set_heads(&wishes.heads),
            };
            match result
                .inspect_err(|error| tracing::warn!("the outputs stay as they are: {error:#}"))
            {
                Ok(()) => configuration.succeeded(),
                Err(_) => configuration.failed(),
            }
        }
        _ => {}
    }
});

super::dispatch!(HeadChange, (SharedWishes, String), |_, _, request, (wishes, name), _| {
    let Wishes { heads, is_unsupported, .. } = &mut *lock(wishes);
    if let Some(Some(settings)) = heads.get_mut(name) {
        *is_unsupported |= change(settings, request).is_none();
    }
});

fn change(settings: &mut HeadSettings, request: HeadRequest) -> Option<()> {
    match request {
        HeadRequest::SetMode { mode } => settings.mode = *mode.data()?,
        HeadRequest::SetCustomMode { width, height, refresh } => {
            let hertz = (refresh != 0).then(|| format!("@{}", f64::from(refresh) / 1e3));
            settings.mode =
                format!("{width}x{height}{}", hertz.unwrap_or_default()).parse().ok()?;
        }
        HeadRequest::SetPosition { x, y } => {
            settings.position = (x.try_into().ok()?, y.try_into().ok()?)
        }
        HeadRequest::SetTransform { transform } => {
            let is_it =
                |it: &Rotation| transform == WEnum::Value(to_transform(it.inverse()).into());
            settings.rotation = ROTATIONS.into_iter().find(is_it)?;
        }
        HeadRequest::SetScale { scale } => {
            settings.scale = Some(scale).filter(|it| (0.5..=8.0).contains(it))?
        }
        _ => return None,
    }
    Some(())
}
