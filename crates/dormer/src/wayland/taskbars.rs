//! Lists every tile, guests included, through `zwlr_foreign_toplevel_manager_v1` and
//! `ext_foreign_toplevel_list_v1`.

use std::collections::BTreeMap;

use dormer_layout::Mode;
use smithay::output::Output;
use smithay::reexports::wayland_protocols_wlr::foreign_toplevel::v1::server::{
    zwlr_foreign_toplevel_handle_v1::{
        Error, REQ_SET_FULLSCREEN_SINCE, Request, State, ZwlrForeignToplevelHandleV1 as Handle,
    },
    zwlr_foreign_toplevel_manager_v1::{self as manager, ZwlrForeignToplevelManagerV1 as Manager},
};
use smithay::wayland::foreign_toplevel_list::{
    ForeignToplevelHandle, ForeignToplevelListHandler, ForeignToplevelListState,
};
use wayland_server::{DisplayHandle, Resource};

use super::Wayland;
use crate::output::Outputs;
use crate::state::Dormer;
use crate::tile::{TileId, Tiles};

pub struct Taskbars {
    list: ForeignToplevelListState,
    managers: Vec<Manager>,
    entries: BTreeMap<TileId, Entry>,
}

struct Entry {
    summary: Summary,
    listed: ForeignToplevelHandle,
    handles: Vec<Handle>,
}

#[derive(Clone, Default, PartialEq)]
struct Summary {
    title: String,
    app_id: String,
    is_focused: bool,
    is_fullscreen: bool,
    /// A hidden tile stays with the output that it was last on.
    output: Option<Output>,
}

impl Taskbars {
    pub(super) fn new(display: &DisplayHandle) -> Self {
        create_global(display);
        let list = ForeignToplevelListState::new::<Dormer>(display);
        Self { list, managers: Vec::new(), entries: BTreeMap::new() }
    }

    /// Tells a taskbar of its tiles on an output that it has bound only after them.
    pub(super) fn output_bound(
        &self,
        output: &Output,
        resource: &wayland_server::protocol::wl_output::WlOutput,
    ) {
        let here = self.entries.values().filter(|it| it.summary.output.as_ref() == Some(output));
        for handle in
            here.flat_map(|it| &it.handles).filter(|it| it.id().same_client_as(&resource.id()))
        {
            handle.output_enter(resource);
            handle.done();
        }
    }
}

impl Wayland {
    pub fn update_taskbars(&mut self, tiles: &Tiles, outputs: &Outputs) {
        let Taskbars { list, managers, entries } = &mut self.taskbars;
        managers.retain(Resource::is_alive);
        for (_, gone) in entries.extract_if(.., |&id, _| tiles.get(id).is_none()) {
            list.remove_toplevel(&gone.listed);
            gone.handles.iter().for_each(Handle::closed);
        }
        let focused = tiles.layout().focused();
        for (id, tile) in tiles.iter() {
            let last = entries.get(&id).and_then(|it| it.summary.output.as_ref());
            let last =
                outputs.values().find(|it| Some(&it.wayland) == last).or(outputs.values().next());
            let output = outputs.view_of(id).map(|(output, _)| output).or(last);
            // A guest's window goes by its tile's name, which the guest cannot forge.
            let own = tile.window().filter(|_| tile.is_local_window());
            let summary = Summary {
                title: own
                    .map(|it| it.title())
                    .filter(|it| !it.is_empty())
                    .unwrap_or(tile.name.clone()),
                app_id: own.and_then(|it| it.identity().app_id).unwrap_or(tile.name.clone()),
                is_focused: focused == Some(id),
                is_fullscreen: own.is_some_and(|window| window.is_fullscreen())
                    || outputs.view_of(id).is_some_and(|(output, view)| output.is_filled_by(view)),
                output: output.map(|output| output.wayland.clone()),
            };
            let entry = entries.entry(id).or_insert_with(|| Entry {
                summary: Summary::default(),
                listed: list.new_toplevel::<Dormer>(&summary.title, &summary.app_id),
                handles: managers.iter().flat_map(|it| announce(&self.display, it, id)).collect(),
            });
            if entry.summary != summary {
                entry.handles.retain(Resource::is_alive);
                entry.handles.iter().for_each(|handle| describe(handle, &entry.summary, &summary));
                entry.listed.send_title(&summary.title);
                entry.listed.send_app_id(&summary.app_id);
                entry.listed.send_done();
                entry.summary = summary;
            }
        }
    }
}

fn announce(display: &DisplayHandle, manager: &Manager, tile: TileId) -> Option<Handle> {
    let handle =
        manager.client()?.create_resource::<_, _, Dormer>(display, manager.version(), tile);
    handle.ok().inspect(|handle| manager.toplevel(handle))
}

fn describe(handle: &Handle, old: &Summary, new: &Summary) {
    let Some(client) = handle.client() else { return };
    handle.title(new.title.clone());
    handle.app_id(new.app_id.clone());
    if old.output != new.output {
        old.output
            .iter()
            .flat_map(|it| it.client_outputs(&client))
            .for_each(|it| handle.output_leave(&it));
        new.output
            .iter()
            .flat_map(|it| it.client_outputs(&client))
            .for_each(|it| handle.output_enter(&it));
    }
    let is_fullscreen = new.is_fullscreen && handle.version() >= REQ_SET_FULLSCREEN_SINCE;
    let states = [(State::Activated, new.is_focused), (State::Fullscreen, is_fullscreen)];
    let states = states.into_iter().filter(|&(_, is_on)| is_on);
    handle.state(states.flat_map(|(state, _)| u32::from(state).to_ne_bytes()).collect());
    handle.done();
}

impl ForeignToplevelListHandler for Dormer {
    fn foreign_toplevel_list_state(&mut self) -> &mut ForeignToplevelListState {
        &mut self.wayland.taskbars.list
    }
}
smithay::delegate_foreign_toplevel_list!(Dormer);

super::global!(Manager, 2, (), |state, manager| {
    let Wayland { taskbars, display, .. } = &mut state.wayland;
    for (&tile, entry) in &mut taskbars.entries {
        let handle = announce(display, &manager, tile);
        entry
            .handles
            .extend(handle.inspect(|it| describe(it, &Summary::default(), &entry.summary)));
    }
    taskbars.managers.push(manager);
});

super::dispatch!(Manager, (), |_, manager, request, (), _| {
    if let manager::Request::Stop = request {
        manager.finished();
    }
});

super::dispatch!(Handle, TileId, |state, handle, request, &tile, _| match request {
    Request::SetRectangle { width, height, .. } if width.min(height) < 0 =>
        handle.post_error(Error::InvalidRectangle, "a size cannot be negative"),
    _ if state.tiles.layout().is_locked() => {}
    Request::Activate { .. } => _ = state.focus(tile),
    Request::Close if !state.outputs.is_critical(tile) => state.request_close(tile),
    Request::SetFullscreen { .. } if state.focus(tile) =>
        state.tiles.layout_mut().set_fullscreen(tile, true),
    Request::UnsetFullscreen if state.config.layout.mode == Mode::Tiled => {
        state.tiles.change_window(tile, |window| window.wants_fullscreen = None);
        state.tiles.layout_mut().set_fullscreen(tile, false);
    }
    _ => {}
});
