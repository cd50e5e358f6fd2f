"""Starts and stops the instruments that the policy needs, on the router that we run on."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from trimtab.measure.sensors import Needs, SensorReadings

if TYPE_CHECKING:
    from trimtab.measure.classifier import Classifier
    from trimtab.measure.probes import Prober
    from trimtab.measure.sampler import Sampler


class LocalSensors:
    def __init__(self) -> None:
        self._needs = Needs()
        self._sampler: Sampler | None = None
        self._prober: Prober | None = None
        self._classifier: Classifier | None = None

    def read(self, needs: Needs, neighbours: Mapping[str, tuple[str, ...]], now: float) -> SensorReadings:
        if needs != self._needs:
            # Most policies need none of these, and an idle agent must stay small.
            from trimtab.measure.classifier import Classifier
            from trimtab.measure.probes import Prober
            from trimtab.measure.sampler import Sampler

            self.close()
            self._needs = needs
            self._sampler = Sampler(needs.sample_every) if needs.sample_every else None
            self._prober = Prober(needs.probe_every) if needs.probe_every else None
            self._classifier = Classifier(needs.matches) if needs.matches else None
        readings = SensorReadings(self._sampler.bursts() if self._sampler else {})
        try:
            readings = readings._replace(quality=self._prober.quality(neighbours) if self._prober else {})
        except OSError as error:
            readings = readings._replace(problem=f"cannot probe the links; that needs CAP_NET_RAW ({error})")
        try:
            return readings._replace(mix=self._classifier.mix(now) if self._classifier else {})
        except OSError as error:
            return readings._replace(problem=f"cannot classify traffic; that needs CAP_NET_ADMIN ({error})")

    def close(self) -> None:
        for instrument in (self._sampler, self._prober, self._classifier):
            if instrument:
                instrument.close()
        self._needs, self._sampler, self._prober, self._classifier = Needs(), None, None, None
