//! Every camera in use, so that each device is captured once whatever it is called.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use dormer_base::lock;

use crate::{Camera, Settings, Source, Status, device};

/// A camera of the configuration.
pub struct Setup {
    pub name: String,
    pub settings: Settings,
}

#[derive(Default)]
pub struct Cameras(Arc<Mutex<Vec<Entry>>>);

struct Entry {
    name: String,
    source: Source,
    camera: Weak<Camera>,
    /// A camera that only guests have asked for lasts as long as they do.
    configured: Option<Arc<Camera>>,
}

impl Cameras {
    /// Returns the camera of each setup. One that is in use already goes on without a restart,
    /// unless its capture settings have changed. If a new one cannot start, nothing changes.
    pub fn configure(&self, setups: &[Setup]) -> io::Result<Vec<Arc<Camera>>> {
        let (mut entries, mut chosen, mut new) = (self.entries(), Vec::new(), Vec::new());
        let is_among = |entry: &Entry, cameras: &[Arc<Camera>]| {
            cameras.iter().any(|camera| Arc::as_ptr(camera) == entry.camera.as_ptr())
        };
        for Setup { name, settings } in setups {
            // There can be many test sources, so for those the name has to agree too.
            let is_it = |entry: &&Entry| {
                entry.source.is_same(&settings.source)
                    && (entry.source != Source::Test || entry.name == *name)
                    && !is_among(entry, &chosen)
            };
            let known = entries.iter().find(is_it).and_then(|entry| entry.camera.upgrade());
            chosen.push(known.map_or_else(|| self.start(name, settings.clone()), Ok)?);
        }

        entries.retain(|entry| !is_among(entry, &chosen));
        for (Setup { name, settings }, camera) in setups.iter().zip(chosen) {
            camera.configure(settings.clone());
            new.push(Entry {
                name: name.clone(),
                source: settings.source.clone(),
                camera: Arc::downgrade(&camera),
                configured: Some(camera),
            });
        }

        for entry in entries.iter_mut() {
            if let Some(camera) = entry.configured.take() {
                camera.configure(Settings::new(entry.source.clone()));
                entry.name = entry.source.to_string();
            }
        }
        let cameras = new.iter().filter_map(|entry| entry.configured.clone()).collect();
        entries.splice(..0, new);
        remove_rivals(&mut entries);
        Ok(cameras)
    }

    /// The camera that a toolstack means by `id`: one of that name, else [`Source::named`].
    pub fn for_guest(&self, id: &str) -> io::Result<Arc<Camera>> {
        let mut entries = self.entries();
        if let Some(camera) = find(&entries, id).and_then(|entry| entry.camera.upgrade()) {
            return Ok(camera);
        }
        let source = Source::named(id);
        let camera = self.start(id, Settings::new(source.clone()))?;
        let (name, weak) = (id.to_owned(), Arc::downgrade(&camera));
        entries.push(Entry { name, source, camera: weak, configured: None });
        Ok(camera)
    }

    /// The name, source and status of each.
    pub fn list(&self) -> Vec<(String, Source, Status)> {
        let describe = |entry: &Entry| {
            Some((entry.name.clone(), entry.source.clone(), entry.camera.upgrade()?.status()))
        };
        self.entries().iter().filter_map(describe).collect()
    }

    /// Two paths can come to lead to one device whenever it is plugged in, so each attempt to open
    /// a device looks for rivals first.
    fn start(&self, name: &str, settings: Settings) -> io::Result<Arc<Camera>> {
        let entries = Arc::downgrade(&self.0);
        let open = move |source: &Source| {
            if let Some(entries) = entries.upgrade() {
                remove_rivals(&mut lock(&entries));
            }
            device::open(source)
        };
        Camera::with_opener(name, settings, Box::new(open)).map(Arc::new)
    }

    fn entries(&self) -> MutexGuard<'_, Vec<Entry>> {
        let mut entries = lock(&self.0);
        entries.retain(|entry| entry.camera.strong_count() > 0);
        entries
    }
}

/// Removes each camera that only guests have and whose device is also a configured camera's. It
/// could keep that camera from capturing, and change its controls.
fn remove_rivals(entries: &mut Vec<Entry>) {
    let configured =
        entries.iter().filter(|it| it.configured.is_some() && it.source != Source::Test);
    let sources: Vec<_> = configured.map(|entry| entry.source.clone()).collect();
    let is_rival = |it: &mut Entry| {
        it.configured.is_none() && sources.iter().any(|own| own.is_same(&it.source))
    };
    for camera in entries.extract_if(.., is_rival).filter_map(|entry| entry.camera.upgrade()) {
        camera.remove();
    }
}

/// The configured cameras come first, and so win where a link has come to lead to one of them.
fn find<'a>(entries: &'a [Entry], id: &str) -> Option<&'a Entry> {
    let source = Source::named(id);
    let named = entries.iter().find(|entry| entry.configured.is_some() && entry.name == id);
    named.or_else(|| entries.iter().find(|entry| entry.source.is_same(&source)))
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use super::*;

    fn setup(name: &str, device: &Path) -> Setup {
        let settings = Settings::new(Source::Device(device.into()));
        Setup { name: name.into(), settings }
    }

    #[test]
    fn a_device_is_one_camera_by_its_name_its_path_and_a_link() {
        let folder = tempfile::tempdir().unwrap();
        let [node, link] = ["node", "link"].map(|name| folder.path().join(name));
        fs::write(&node, "").unwrap();
        std::os::unix::fs::symlink(&node, &link).unwrap();

        let cameras = Cameras::default();
        let early = cameras.for_guest(node.to_str().unwrap()).unwrap();
        assert!(Arc::ptr_eq(&cameras.configure(&[setup("rear", &link)]).unwrap()[0], &early));
        for id in ["rear", node.to_str().unwrap(), link.to_str().unwrap()] {
            assert!(Arc::ptr_eq(&cameras.for_guest(id).unwrap(), &early));
        }

        cameras.configure(&[]).unwrap();
        assert_eq!(cameras.list().len(), 1);
        drop(early);
        assert_eq!(cameras.list().len(), 0);
    }
}
