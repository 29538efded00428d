<?xml version="1.0" encoding="UTF-8"?>
<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0" xmlns:cp="urn:ietf:params:xml:ns:common-policy"
                    XUI-URI="sip:ladder@fire.example" user-profile-index="0">
  <Status>true</Status>
  <Common index="0">
    <MCPTTUserID index="0"><uri-entry>sip:ladder@fire.example</uri-entry></MCPTTUserID>
    <PrivateCall>
      <PrivateCallList>
        <PrivateCallURI index="0"><uri-entry>sip:commander@fire.example</uri-entry></PrivateCallURI>
        <PrivateCallURI index="1"><uri-entry>sip:medic@ems.example</uri-entry></PrivateCallURI>
      </PrivateCallList>
      <EmergencyCall>
        <MCPTTPrivateRecipient>
          <entry entry-info="UsePreConfigured" index="0"><uri-entry>sip:commander@fire.example</uri-entry></entry>
        </MCPTTPrivateRecipient>
      </EmergencyCall>
    </PrivateCall>
    <MCPTT-group-call>
      <MaxSimultaneousCallsN6>2</MaxSimultaneousCallsN6>
      <EmergencyCall>
        <MCPTTGroupInitiation>
          <entry entry-info="DedicatedGroup" index="0"><uri-entry>sip:rescue@fire.example</uri-entry></entry>
        </MCPTTGroupInitiation>
      </EmergencyCall>
      <ImminentPerilCall>
        <MCPTTGroupInitiation>
          <entry entry-info="UseCurrentlySelectedGroup" index="0"><uri-entry>sip:attack@fire.example</uri-entry></entry>
        </MCPTTGroupInitiation>
      </ImminentPerilCall>
      <EmergencyAlert>
        <entry entry-info="DedicatedGroup" index="0"><uri-entry>sip:attack@fire.example</uri-entry></entry>
      </EmergencyAlert>
      <Priority>80</Priority>
    </MCPTT-group-call>
    <MissionCriticalOrganization>Feuerwehr Süd</MissionCriticalOrganization>
  </Common>
  <OnNetwork index="0">
    <MaxAffiliationsN2>8</MaxAffiliationsN2>
    <ImplicitAffiliations>
      <entry index="0"><uri-entry>sip:rescue@fire.example</uri-entry></entry>
    </ImplicitAffiliations>
    <PrivateEmergencyAlert>
      <entry entry-info="UsePreConfigured" index="0"><uri-entry>sip:pump@fire.example</uri-entry></entry>
    </PrivateEmergencyAlert>
    <anyExt>
      <IncomingPrivateCallList>
        <PrivateCallURI index="0"><uri-entry>sip:pump@fire.example</uri-entry></PrivateCallURI>
      </IncomingPrivateCallList>
      <FunctionalAliasList>
        <entry index="0">
          <uri-entry>sip:safety@fire.example</uri-entry>
          <anyExt>
            <ListOfAllowedFAsToCall>
              <entry index="0"><uri-entry>sip:command@fire.example</uri-entry></entry>
            </ListOfAllowedFAsToCall>
            <ListOfAllowedFAsToBeCalledFrom>
              <entry index="0"><uri-entry>sip:triage@ems.example</uri-entry></entry>
            </ListOfAllowedFAsToBeCalledFrom>
          </anyExt>
        </entry>
      </FunctionalAliasList>
      <RemoteGroupSelectionURIList>
        <entry index="0"><uri-entry>sip:pump@fire.example</uri-entry></entry>
      </RemoteGroupSelectionURIList>
      <user-max-simultaneous-authorizations>1</user-max-simultaneous-authorizations>
    </anyExt>
  </OnNetwork>
  <cp:ruleset>
    <cp:rule id="rights">
      <cp:actions>
        <allow-private-call>true</allow-private-call>
        <allow-private-call-participation>true</allow-private-call-participation>
        <allow-emergency-private-call>true</allow-emergency-private-call>
        <allow-emergency-group-call>true</allow-emergency-group-call>
        <allow-cancel-group-emergency>false</allow-cancel-group-emergency>
        <allow-imminent-peril-call>true</allow-imminent-peril-call>
        <allow-activate-emergency-alert>true</allow-activate-emergency-alert>
        <anyExt>
          <allow-request-remote-init-group-call>true</allow-request-remote-init-group-call>
        </anyExt>
      </cp:actions>
    </cp:rule>
  </cp:ruleset>
</mcptt-user-profile>
