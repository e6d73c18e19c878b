// Online expectation-maximisation of the noise's mixture, for the links in links.py.
#pragma once

#include "noise.hpp"

// What an update has made of one range.
struct Reading {
  long long link;
  double distance, residual;  // the residual leaves its own range out of the fit
  Shares prior;
  Explanation explanation;
  bool inlier;
};

struct Links {
  // How many ranges each estimate remembers.
  static constexpr double kLinkMemory = 11, kDistanceMemory = 30, kSiteMemory = 400;
  static constexpr double kFarther = 2.7;  // the power of the distance in a blocked path's odds
  // On the scale, by each share of scatter beyond half that of the good ranges.
  static constexpr double kPull = 10;
  static constexpr double kLeastScale = 0.17, kLastingScale = 0.33;  // times range_noise

  py::Object self;
  const Kinds kinds{self["_kinds"]};
  const Floats site{self["site"]}, own{self["_own"]}, last{self["_last"]};
  py::Number scale{self, "scale"}, distance{self, "distance"};

  // Gives each reading its prior on the kinds of error.
  template <class Readings>
  void presume(Readings& readings) {
    const double count = readings.size(), own_share{self["_own_share"]};
    const Values doubt(self["_doubt"]);
    double total = 0;
    for (const Reading& each : readings) total += each.distance;
    distance = distance + (total - count * distance) / (count + kDistanceMemory);

    for (Reading& each : readings) {
      const double blocking = std::pow(0.25 + 0.75 * each.distance / distance, kFarther);
      double sum = 0;
      for (int k = 0; k < kKinds; ++k) {
        const double share = own_share * own(each.link, k) + (1 - own_share) * (site(k) + doubt(k));
        sum += each.prior[k] = share * (kinds.means[k] > 0 ? blocking : 1);
      }
      for (double& share : each.prior) share /= sum;
    }
  }

  // `step` is the radios' resolution.
  template <class Readings>
  void learn(const Readings& readings, double step) {
    const double count = readings.size(), kept = kSiteMemory / (count + kSiteMemory);
    double lagged = 0, power = 0, inliers = 0, surprise = 0;
    Shares seen{};
    for (const Reading& each : readings) {
      const Shares& now = each.explanation.kinds;
      for (int k = 0; k < kKinds; ++k) {
        own(each.link, k) += (now[k] - own(each.link, k)) / kLinkMemory;
        seen[k] += now[k];
      }
      // Residuals against an uncertain position say little about the noise, and count as little.
      const double precision = each.explanation.good_precision, clarity = precision * square(scale);
      const double error = each.inlier * each.residual * std::sqrt(clarity);
      const double before = std::exchange(last(each.link), error);
      if (error * before != 0) {
        lagged += error * before;
        power += (square(error) + square(before)) / 2;
        inliers += clarity;
      }
      surprise += now[kGood] * clarity * (square(each.residual) * precision - 1);
    }
    for (const auto& [name, news] :
         {std::pair{"_lagged", lagged}, {"_power", power}, {"_inliers", inliers}})
      self.set(name, kept * double(self[name]) + news);

    if (!self["_learns_noise"]) return;
    for (int k = 0; k < kKinds; ++k) site(k) = kept * site(k) + seen[k] / (count + kSiteMemory);
    // A scale far too small would stay so, with every range passing for scatter.
    surprise += kPull * count * std::max(site(1) + site(2) - site(kGood) / 2, 0.0);
    py::Number worth(self, "_worth");
    worth = std::min(worth + count, kSiteMemory);
    // Lasting errors repeat, and would pass for precision if the scale could chase them.
    const double least = kLeastScale + kLastingScale * double(self["persistence"]);
    scale = std::max({scale * std::sqrt(1 + surprise / (count + worth)),
                      least * double(self["_range_noise"]), step / std::sqrt(12.0)});
  }
};
