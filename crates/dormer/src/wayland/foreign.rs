//! `xdg_foreign`, by which a program makes another's window its dialog, as browsers do with GTK's.
//!
//! smithay has only version 2. Chromium exports with that, and Debian 12's GTK imports with version 1.

use std::collections::BTreeMap;
use std::sync::Mutex;

use dormer_base::{clock, lock};
use smithay::wayland::compositor::with_states;
use wayland_server::protocol::wl_surface::WlSurface;
use wayland_server::{DisplayHandle, Resource, Weak};

use crate::state::Dormer;

/// By their handles.
pub type Exports = BTreeMap<String, WlSurface>;

#[derive(Default)]
struct Parent(Mutex<Option<Weak<WlSurface>>>);

pub fn create_globals(display: &DisplayHandle) {
    first::create_globals(display);
    second::create_globals(display);
}

pub fn parent_of(surface: &WlSurface) -> Option<WlSurface> {
    with_states(surface, |states| {
        lock(&states.data_map.get::<Parent>()?.0).as_ref()?.upgrade().ok()
    })
}

impl Dormer {
    fn set_foreign_parent(&mut self, child: &WlSurface, handle: &str) {
        let parent = self.wayland.exports.get(handle).map(Resource::downgrade);
        with_states(child, |it| {
            *lock(&it.data_map.get_or_insert_threadsafe(Parent::default).0) = parent
        });
        self.tiles
            .of_surface(child)
            .into_iter()
            .for_each(|tile| self.tiles.describe_to_layout(tile));
    }
}

/// The two versions differ only in their names.
macro_rules! serve {
    ($export:ident, $import:ident) => {
        use super::*;

        pub fn create_globals(display: &DisplayHandle) {
            exporting::create_global(display);
            importing::create_global(display);
        }

        mod exporting {
            use super::*;

            crate::wayland::global!(Exporter, 1, ());
            crate::wayland::dispatch!(Exporter, (), |state, _, request, (), init| {
                if let exporter::Request::$export { id, surface } = request {
                    let handle = clock::unique_id().to_string();
                    init.init(id, handle.clone()).handle(handle.clone());
                    state.wayland.exports.insert(handle, surface);
                }
            });
            crate::wayland::dispatch!(Exported, String, |_, _, _, _, _| {}, |state, _, handle| {
                state.wayland.exports.remove(handle);
            });
        }

        mod importing {
            use super::*;

            crate::wayland::global!(Importer, 1, ());
            crate::wayland::dispatch!(Importer, (), |state, _, request, (), init| {
                if let importer::Request::$import { id, handle } = request {
                    let imported = init.init(id, handle.clone());
                    if !state.wayland.exports.contains_key(&handle) {
                        imported.destroyed();
                    }
                }
            });
            crate::wayland::dispatch!(Imported, String, |state, _, request, handle, _| {
                if let imported::Request::SetParentOf { surface } = request {
                    state.set_foreign_parent(&surface, handle);
                }
            });
        }
    };
}

mod first {
    use smithay::reexports::wayland_protocols::xdg::foreign::zv1::server::{
        zxdg_exported_v1::ZxdgExportedV1 as Exported,
        zxdg_exporter_v1::{self as exporter, ZxdgExporterV1 as Exporter},
        zxdg_imported_v1::{self as imported, ZxdgImportedV1 as Imported},
        zxdg_importer_v1::{self as importer, ZxdgImporterV1 as Importer},
    };

    serve!(Export, Import);
}

mod second {
    use smithay::reexports::wayland_protocols::xdg::foreign::zv2::server::{
        zxdg_exported_v2::ZxdgExportedV2 as Exported,
        zxdg_exporter_v2::{self as exporter, ZxdgExporterV2 as Exporter},
        zxdg_imported_v2::{self as imported, ZxdgImportedV2 as Imported},
        zxdg_importer_v2::{self as importer, ZxdgImporterV2 as Importer},
    };

    serve!(ExportToplevel, ImportToplevel);
}
