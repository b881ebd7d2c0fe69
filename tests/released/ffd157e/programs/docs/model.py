import numpy as np

import isacsim


class RankThree(isacsim.Estimator):
    def estimate(self, echo):
        left, values, right = np.linalg.svd(echo.transmission.fit(echo.samples))
        return (left[:, :3] * values[:3]) @ right[:3]


scenario = isacsim.Scenario(isacsim.BaseStation(estimator=RankThree()))
isacsim.print_summary(isacsim.simulate(scenario, trials=10))
