//! A CRTC's planes: what they show, test commits and commits.

use std::collections::HashMap;
use std::mem;

use dormer_pixels::{Encoding, Matrix};
use smithay::backend::allocator::Format;
use smithay::backend::drm::{
    self, DrmError, DrmSurface, PlaneClaim, PlaneConfig, PlaneDamageClips, PlaneInfo, PlaneState,
};
use smithay::reexports::drm::control::{Device, PlaneType, plane};
use smithay::utils::{Buffer, Physical, Rectangle, Transform};

use super::assign::Plane;
use super::framebuffer::Framebuffer;
use super::properties::Properties;
use super::scanout::Scanout;

/// A refusal can depend on the cursor's place or on other monitors, so it lasts this many frames.
const RETEST_FRAMES: u32 = 64;

pub struct Planes {
    pub surface: DrmSurface,
    /// From front to back, which ends with the primary plane.
    pub all: Vec<PlaneInfo>,
    /// The layers of the last commit.
    pub shown: Vec<Layer>,
    /// Those of the commit before, which KMS may read until the flip completes.
    outgoing: Vec<Layer>,
    /// The planes that may be on, and that a commit without them has to turn off.
    enabled: Vec<PlaneClaim>,
    /// The outcomes of this frame's test commits, and of the last frame's.
    tests: [HashMap<Vec<TestKey>, bool>; 2],
    frames_tested: u32,
    /// How each plane that we have asked converts YUV.
    encodings: HashMap<plane::Handle, Encoding>,
}

/// What one plane shows.
#[derive(Clone)]
pub struct Layer {
    /// Other CRTCs may want the same plane.
    pub claim: PlaneClaim,
    pub kind: PlaneType,
    pub framebuffer: Framebuffer,
    pub source: Rectangle<f64, Buffer>,
    pub target: Rectangle<i32, Physical>,
    /// `None` for a buffer that we drew. It goes after the framebuffer, which refers to its memory.
    pub scanout: Option<Scanout>,
}

/// The parts of a layer that the outcome of a test commit depends on.
#[derive(PartialEq, Eq, Hash)]
struct TestKey {
    plane: plane::Handle,
    format: Option<Format>,
    geometry: [u64; 9],
}

impl Layer {
    fn opacity(&self) -> f32 {
        self.scanout.as_ref().map_or(1.0, |scanout| scanout.opacity)
    }

    fn looks_like(&self, other: &Self) -> bool {
        let look = |layer: &Self| {
            let commit = layer.scanout.as_ref().map(|scanout| scanout.commit);
            let (plane, framebuffer) = (layer.claim.plane(), layer.framebuffer.handle);
            (plane, framebuffer, layer.source, layer.target, layer.opacity(), commit)
        };
        look(self) == look(other)
    }

    fn test_key(&self) -> TestKey {
        let (Rectangle { loc: from, size: crop }, to) = (self.source, self.target.to_f64());
        // Or each move of the cursor would repeat every test.
        let at = if self.kind == PlaneType::Cursor { Default::default() } else { to.loc };
        let opacity = self.opacity().into();
        let geometry = [from.x, from.y, crop.w, crop.h, at.x, at.y, to.size.w, to.size.h, opacity];
        let format = self.scanout.as_ref().map(|scanout| scanout.format);
        TestKey { plane: self.claim.plane(), format, geometry: geometry.map(f64::to_bits) }
    }
}

pub fn stacking(plane: &PlaneInfo) -> Plane {
    Plane { kind: plane.type_, zpos: plane.zpos }
}

impl Planes {
    pub fn new(surface: DrmSurface) -> Self {
        let (all, shown, outgoing, enabled, tests, encodings) = Default::default();
        let mut planes =
            Self { surface, all, shown, outgoing, enabled, tests, frames_tested: 0, encodings };
        planes.learn(planes.surface.planes().clone());
        // The first commit has to turn off those that the last process left on.
        let surface = &planes.surface;
        let is_on =
            |&plane: &_| surface.get_plane(plane).is_ok_and(|it| it.crtc() == Some(surface.crtc()));
        let on = planes.all.iter().map(|plane| plane.handle).filter(is_on);
        planes.enabled = on.filter_map(|plane| surface.claim_plane(plane)).collect();
        planes
    }

    /// Takes note of the CRTC's planes, whose order and settings another program may have changed.
    pub fn learn(&mut self, planes: drm::Planes) {
        let primary = planes.primary.into_iter().find(|it| it.handle == self.surface.plane());
        let primary = primary.unwrap_or_else(|| self.surface.plane_info().clone());
        self.all = [planes.cursor, planes.overlay].concat();
        self.all.retain(|plane| stacking(plane).is_above(stacking(&primary)));
        self.all.sort_by_key(|plane| std::cmp::Reverse((plane.zpos, stacking(plane).rank())));
        self.all.push(primary);
        self.encodings.clear();
    }

    /// Whether these layers are what is on the screen already.
    pub fn are_showing(&self, layers: &[Layer]) -> bool {
        self.shown.len() == layers.len() && layers.iter().all(|layer| self.is_showing(layer))
    }

    /// Starts a frame's tests. The last frame's outcomes serve it, and older ones are dropped.
    pub fn begin_tests(&mut self) {
        self.tests[1] = mem::take(&mut self.tests[0]);
        self.frames_tested = (self.frames_tested + 1) % RETEST_FRAMES;
        if self.frames_tested == 0 {
            self.tests[1].retain(|_, passes| *passes);
        }
    }

    /// Whether KMS would show these layers. It is asked only about what it was not asked before.
    pub fn test(&mut self, layers: &[Layer]) -> bool {
        let key: Vec<_> = layers.iter().map(Layer::test_key).collect();
        let known = self.tests.iter().find_map(|tests| tests.get(&key)).copied();
        let passes = known
            .unwrap_or_else(|| self.surface.test_state(self.states(layers, &[]), false).is_ok());
        self.tests[0].insert(key, passes);
        passes
    }

    /// Has a plane convert YUV in this way. Returns whether it does.
    pub fn select_encoding(&mut self, plane: plane::Handle, wanted: Encoding) -> bool {
        // While a plane is off, another CRTC can use it and change that.
        let is_on = self.enabled.iter().any(|claim| claim.plane() == plane);
        if is_on && self.encodings.get(&plane) == Some(&wanted) {
            return true;
        }
        let properties = Properties::of(&self.surface, plane);
        let matrix = match wanted.matrix {
            Matrix::Bt601 => 0,
            Matrix::Bt709 => 1,
            Matrix::Bt2020 => 2,
        };
        let select = |(name, value)| match properties.get(name) {
            // Such a plane assumes BT.601 with limited range.
            None => value == 0,
            Some((_, current)) if current == value => true,
            // Setting a property of a plane that is on would wait for a vblank.
            Some((property, _)) => {
                !is_on && self.surface.set_property(plane, property, value).is_ok()
            }
        };
        let settings = [("COLOR_ENCODING", matrix), ("COLOR_RANGE", wanted.full_range.into())];
        let is_selected = settings.into_iter().all(select);
        match is_selected {
            true => self.encodings.insert(plane, wanted),
            false => self.encodings.remove(&plane),
        };
        is_selected
    }

    /// `damage` is what has changed in the composited frame.
    pub fn commit(
        &mut self,
        layers: Vec<Layer>,
        damage: Option<&[Rectangle<i32, Physical>]>,
    ) -> Result<(), DrmError> {
        let clips: Vec<_> = layers.iter().map(|layer| self.damage_clips(layer, damage)).collect();
        let states = self.states(&layers, &clips);
        let result = match self.surface.commit_pending() {
            // smithay's own test hides why it failed.
            true if !self.surface.is_legacy() => (self.surface.test_state(states.clone(), true))
                .and_then(|()| self.surface.commit(states, true)),
            true => self.surface.commit(states, true),
            false => self.surface.page_flip(states, true),
        };
        if result.is_ok() {
            self.enabled = layers.iter().map(|layer| layer.claim.clone()).collect();
            self.outgoing = mem::replace(&mut self.shown, layers);
        } else {
            self.tests[0].insert(layers.iter().map(Layer::test_key).collect(), false);
        }
        result
    }

    pub fn flipped(&mut self) {
        self.outgoing.clear();
    }

    /// Lets go of every buffer, for when no flip will. KMS turns off a plane whose framebuffer goes.
    pub fn reset(&mut self) {
        (self.shown, self.outgoing, self.tests) = Default::default();
    }

    fn is_showing(&self, layer: &Layer) -> bool {
        self.shown.iter().any(|shown| shown.looks_like(layer))
    }

    /// `None` means all of it. Drivers for USB and virtual displays send only these areas.
    fn damage_clips(
        &self,
        layer: &Layer,
        damage: Option<&[Rectangle<i32, Physical>]>,
    ) -> Option<PlaneDamageClips> {
        let is_composited = |it: &Layer| it.kind == PlaneType::Primary && it.scanout.is_none();
        // KMS has no way to say "nothing".
        let least = [Rectangle::from_size((1, 1).into())];
        let areas = match self.is_showing(layer) {
            true => &least,
            false => {
                damage.filter(|_| is_composited(layer) && self.shown.iter().any(is_composited))?
            }
        };
        let device = self.surface.device_fd();
        PlaneDamageClips::from_damage(device, layer.source, layer.target, areas.to_vec()).ok()?
    }

    fn states<'a>(
        &self,
        layers: &[Layer],
        clips: &'a [Option<PlaneDamageClips>],
    ) -> Vec<PlaneState<'a>> {
        let on = layers.iter().enumerate().map(|(index, layer)| {
            let config = PlaneConfig {
                src: layer.source,
                dst: layer.target,
                transform: Transform::Normal,
                alpha: layer.opacity(),
                damage_clips: clips.get(index).and_then(|it| Some(it.as_ref()?.blob())),
                fb: layer.framebuffer.handle,
                fence: None,
            };
            PlaneState { handle: layer.claim.plane(), config: Some(config) }
        });
        let off = self.enabled.iter().map(PlaneClaim::plane);
        let off = off.filter(|&plane| layers.iter().all(|layer| layer.claim.plane() != plane));
        on.chain(off.map(|handle| PlaneState { handle, config: None })).collect()
    }
}
