"""Starts and stops the instruments that the policy needs, on the router that we run on."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from trimtab.measure.sensors import Needs, SensorReadings

if TYPE_CHECKING:
    from trimtab.measure.linux.classifier import Classifier
    from trimtab.measure.linux.sampler import Sampler
    from trimtab.measure.probes import Prober


class LocalSensors:
    """Runs the fast sampler, the prober and the classifier, each only while a strategy needs it."""

    def __init__(self) -> None:
        self._needs = Needs()
        self._sampler: Sampler | None = None
        self._prober: Prober | None = None
        self._classifier: Classifier | None = None

    def read(self, needs: Needs, neighbours: Mapping[str, tuple[str, ...]], now: float) -> SensorReadings:
        """An instrument that fails leaves its readings empty, and `problem` then says why."""
        if needs != self._needs:
            self._restart(needs)
        readings = SensorReadings()
        if self._sampler:
            readings = readings._replace(bursts=self._sampler.bursts())
        if self._prober:
            try:
                readings = readings._replace(quality=self._prober.quality(neighbours))
            except OSError as error:
                readings = readings._replace(problem=f"cannot probe the links; that needs CAP_NET_RAW ({error})")
        if self._classifier:
            try:
                readings = readings._replace(mix=self._classifier.mix(now))
            except OSError as error:
                readings = readings._replace(problem=f"cannot classify traffic; that needs CAP_NET_ADMIN ({error})")
        return readings

    def _restart(self, needs: Needs) -> None:
        # Imported here, since most policies need none of these, and an idle agent must stay small.
        from trimtab.measure.linux.classifier import Classifier
        from trimtab.measure.linux.sampler import Sampler
        from trimtab.measure.probes import Prober

        self.close()
        self._needs = needs
        if needs.sample_every:
            self._sampler = Sampler(needs.sample_every)
        if needs.probe_every:
            self._prober = Prober(needs.probe_every)
        if needs.matches:
            self._classifier = Classifier(needs.matches)

    def close(self) -> None:
        for instrument in (self._sampler, self._prober, self._classifier):
            if instrument:
                instrument.close()
        self._needs = Needs()
        self._sampler = self._prober = self._classifier = None
